// Package worker is the process that holds a notebook's variables and runs its
// cells, and the kernel's handle on it. They speak JSON over two pipes.
package worker

// A request goes to the worker.
type request struct {
	Load        string `json:"load,omitempty"` // a plugin to run
	Interrupt   bool   `json:"interrupt,omitempty"`
	Acknowledge bool   `json:"acknowledge,omitempty"` // a Display, once all output before it is out
}

// A report comes from the worker.
type report struct {
	Display *Display `json:"display,omitempty"`
	Outcome *Outcome `json:"outcome,omitempty"`
}

// A Display is rich output.
type Display struct {
	Data     map[string]any `json:"data"`
	Metadata map[string]any `json:"metadata"`
	ID       string         `json:"id,omitempty"`
	Result   bool           `json:"result,omitempty"` // the value of the last expression
}

// An Outcome is how a cell ended.
type Outcome struct {
	Reached int      `json:"reached"`
	Name    string   `json:"name,omitempty"` // of the error, if there was one
	Message string   `json:"message,omitempty"`
	Trace   []string `json:"trace,omitempty"`
}
