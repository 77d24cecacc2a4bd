package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"

	"github.com/chancery-opt/chancery/internal/table"
)

// eventsVariable is set by the Python package. Standard error then has, as lines of JSON, what a terminal or a notebook would show.
const eventsVariable = "CHANCERY_EVENTS"

func wantsEvents() bool { return os.Getenv(eventsVariable) != "" }

type event struct {
	Progress string `json:"progress,omitempty"`
	Text     string `json:"text,omitempty"`
	HTML     string `json:"html,omitempty"`
}

func (e event) send(to io.Writer) {
	line, _ := json.Marshal(e) // of strings
	_, _ = fmt.Fprintf(to, "%s\n", line)
}

// shown is the event for a result, which text describes unless it is nil.
func shown(value, text any) event {
	if text == nil {
		text = value
	}
	e := event{Text: table.Printable(fmt.Sprint(text))}
	for _, own := range []any{value, text} {
		if page, ok := own.(interface{ HTML() string }); ok {
			e.HTML = page.HTML()
		}
	}
	return e
}
