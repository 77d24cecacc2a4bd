package worker

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/chancery-opt/chancery/internal/live"
	"github.com/chancery-opt/chancery/kernel/display"
	"github.com/chancery-opt/chancery/kernel/internal/hooks"
)

const longestText = 200_000

// publish returns once the kernel has sent the display on, so that output keeps its order.
func (p *process) publish(d Display) error {
	data := map[string]any{}
	for mimeType, value := range d.Data {
		raw, isBytes := value.([]byte)
		if isBytes && (strings.HasPrefix(mimeType, "text/") || strings.HasSuffix(mimeType, "xml") || strings.HasSuffix(mimeType, "script")) {
			value = string(raw)
		} else if isBytes && strings.HasSuffix(mimeType, "json") {
			value = json.RawMessage(raw)
		}
		if text, ok := value.(string); ok && mimeType == display.MIMETypeText && len(text) > longestText {
			value = fmt.Sprintf("%s… (%d more bytes)", text[:longestText], len(text)-longestText)
		}
		data[mimeType] = value
	}
	if d.Data = data; d.Metadata == nil {
		d.Metadata = map[string]any{}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	err := p.reports.Encode(report{Display: &d})
	if err == nil {
		<-p.acknowledged
	}
	return err
}

// shower returns what takes the values of a cell's last expression.
func (p *process) shower(endsInError bool) func(values ...any) {
	return func(values ...any) {
		if hooks.Owner().Failure.Load() != nil { // the values come from stale code
			return
		}
		if last := len(values) - 1; endsInError && values[last] != nil {
			if v := reflect.ValueOf(values[last]); v.Kind() != reflect.Pointer || !v.IsNil() {
				panic(live.Failure{Err: values[last].(error)})
			}
			values[last] = nil
		}
		p.show(values...)
	}
}

func (p *process) show(values ...any) {
	if last := len(values) - 1; last > 0 && values[last] == nil { // a nil error
		values = values[:last]
	}
	if !slices.ContainsFunc(values, func(v any) bool { return v != nil }) {
		return
	}
	var data display.Data
	if v := reflect.ValueOf(values[0]); len(values) > 1 || v.Kind() == reflect.Pointer && v.IsNil() {
		data = display.MakeData(display.MIMETypeText, strings.TrimSuffix(fmt.Sprintln(values...), "\n"))
	} else {
		if checked, ok := values[0].(interface{ CheckDisplay() error }); ok && checked.CheckDisplay() != nil {
			panic(live.Failure{Err: checked.CheckDisplay()})
		}
		data = display.Auto(values[0])
	}
	if err := p.publish(Display{Data: data.Data, Metadata: data.Metadata, Result: true}); err != nil {
		panic(fmt.Errorf("the value cannot be shown: %w", err))
	}
}

// progress is a line that long library calls keep up to date.
type progress struct {
	sync.Mutex
	id    string // empty between cells
	next  time.Time
	shown bool
}

const progressInterval = 250 * time.Millisecond

func (g *progress) begin() {
	g.Lock()
	defer g.Unlock()
	g.id, g.next, g.shown = fmt.Sprint("progress-", time.Now().UnixNano()), time.Now().Add(progressInterval), false
}

func (p *process) showProgress(describe func() string) {
	g := &p.progress
	if !g.TryLock() {
		return
	}
	defer g.Unlock()
	if g.id != "" && time.Now().After(g.next) {
		g.next, g.shown = time.Now().Add(progressInterval), true
		_ = p.publish(Display{Data: map[string]any{display.MIMETypeText: describe()}, ID: g.id})
	}
}

func (p *process) endProgress() {
	g := &p.progress
	g.Lock()
	defer g.Unlock()
	if g.shown {
		_ = p.publish(Display{Data: map[string]any{display.MIMETypeText: ""}, ID: g.id})
	}
	g.id = ""
}
