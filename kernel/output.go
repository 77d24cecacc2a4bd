package kernel

import (
	"fmt"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/chancery-opt/chancery/kernel/internal/wire"
	"github.com/chancery-opt/chancery/kernel/internal/worker"
)

const (
	// Text is gathered for a moment, as Jupyter drops messages that come too fast.
	gathering = 30 * time.Millisecond
	// mostText is for one cell. zmq4 would queue any amount, and no browser can show it.
	mostText = 16 << 20
)

// output publishes what the running cell, or the last one, writes.
type output struct {
	connection *wire.Connection

	mu        sync.Mutex
	parent    *wire.Message
	count     int
	silent    bool
	stream    string
	pending   []byte
	written   int
	displayed map[string]bool
	result    worker.Display
}

func newOutput(connection *wire.Connection) *output {
	return &output{connection: connection, displayed: map[string]bool{}}
}

func (o *output) begin(parent *wire.Message, count int, silent bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.sendText(len(o.pending))
	o.parent, o.count, o.silent, o.written = parent, count, silent, 0
	o.result = worker.Display{Data: object{}, Metadata: object{}}
	delete(o.displayed, buildDisplay)
}

func (o *output) send(kind string, content object) {
	if !o.silent {
		o.connection.Publish(o.parent, kind, content)
	}
}

func (o *output) sendText(n int) {
	if n > 0 {
		o.send("stream", object{"name": o.stream, "text": string(o.pending[:n])})
		o.pending = append(o.pending[:0], o.pending[n:]...)
	}
}

// finish sends what is pending, and returns the cell's result.
func (o *output) finish() worker.Display {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.sendText(len(o.pending))
	return o.result
}

// flushWhole keeps back a character that has only partly arrived.
func (o *output) flushWhole() {
	o.mu.Lock()
	defer o.mu.Unlock()
	n := len(o.pending)
	for start := max(n-utf8.UTFMax+1, 0); start < len(o.pending); start++ {
		if utf8.RuneStart(o.pending[start]) && !utf8.FullRune(o.pending[start:]) {
			n = start
		}
	}
	o.sendText(n)
}

func (o *output) publish(kind string, content object) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.sendText(len(o.pending))
	o.send(kind, content)
}

// Stream implements worker.Output.
func (o *output) Stream(name string, text []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.written > mostText {
		return
	} else if o.written += len(text); o.written > mostText {
		name, text = "stderr", fmt.Appendf(nil, "\nThe cell has written over %d MB; the rest of its text is left out.\n", mostText>>20)
	}
	if name != o.stream {
		o.sendText(len(o.pending))
	}
	if len(o.pending) < utf8.UTFMax {
		time.AfterFunc(gathering, o.flushWhole)
	}
	o.stream, o.pending = name, append(o.pending, text...)
}

// Display implements worker.Output.
func (o *output) Display(d worker.Display) {
	o.mu.Lock()
	defer o.mu.Unlock()
	kind, content := "display_data", object{"data": d.Data, "metadata": d.Metadata}
	if d.Result {
		kind, content["execution_count"], o.result = "execute_result", o.count, d
	} else if d.ID != "" {
		if content["transient"] = (object{"display_id": d.ID}); o.displayed[d.ID] {
			kind = "update_display_data"
		}
		o.displayed[d.ID] = o.displayed[d.ID] || !o.silent
	}
	o.sendText(len(o.pending))
	o.send(kind, content)
}

// A streamWriter writes to one of the output's streams.
type streamWriter struct {
	*output
	name string
}

func (w streamWriter) Write(text []byte) (int, error) {
	w.Stream(w.name, text)
	return len(text), nil
}

// shows reports whether the cell has a display of that id.
func (o *output) shows(id string) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.displayed[id]
}
