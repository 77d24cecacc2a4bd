package kernel

import (
	"context"
	"encoding/json"
	"maps"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
	"unicode/utf8"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/kernel/internal/cell"
	"github.com/chancery-opt/chancery/kernel/internal/wire"
)

type object = map[string]any

// A request has the fields of all the requests that are understood.
type request struct {
	Code         string            `json:"code"`
	Silent       bool              `json:"silent"`
	StoreHistory bool              `json:"store_history"`
	StopOnError  bool              `json:"stop_on_error"`
	Cursor       int               `json:"cursor_pos"`
	Restart      bool              `json:"restart"`
	Comm         string            `json:"comm_id"`
	Expressions  map[string]string `json:"user_expressions"`

	// These are of a history request.
	Access  string `json:"hist_access_type"`
	Output  bool   `json:"output"`
	Session int    `json:"session"`
	Start   int    `json:"start"`
	Stop    int    `json:"stop"`
	N       *int   `json:"n"`
	Pattern string `json:"pattern"`
	Unique  bool   `json:"unique"`
}

type server struct {
	*wire.Connection
	session  *session
	output   *output
	count    int
	history  []entry
	shutDown context.CancelFunc
}

// Serve runs the kernel that is installed in home, until Jupyter shuts it down
// or ends. SIGINT interrupts a cell, and SIGTERM shuts down.
func Serve(connectionFile, home string) error {
	connection, err := wire.Listen(connectionFile)
	if err != nil {
		return err
	}
	defer connection.Close()
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	s := &server{Connection: connection, output: newOutput(connection), shutDown: stop}
	s.session = newSession(ctx, home, s.output)
	defer s.session.close()
	s.status(nil, "starting")
	go s.control(ctx)
	for {
		select {
		case <-ctx.Done():
			return nil
		case m := <-s.Shell:
			s.handle(ctx, m)
		}
	}
}

func (s *server) control(ctx context.Context) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt)
	jupyter, _ := strconv.Atoi(os.Getenv("JPY_PARENT_PID"))
	for ticks := time.Tick(time.Second); ; {
		select {
		case <-signals:
			s.session.interrupt()
		case m := <-s.Control:
			if m.Type == "interrupt_request" || m.Type == "shutdown_request" || m.Type == "kernel_info_request" {
				s.handle(ctx, m)
			}
		case <-ticks:
			if jupyter > 1 && syscall.Kill(jupyter, 0) == syscall.ESRCH {
				s.shutDown()
			}
		}
	}
}

func (s *server) status(parent *wire.Message, state string) {
	s.Publish(parent, "status", object{"execution_state": state})
}

func (s *server) handle(ctx context.Context, m *wire.Message) {
	r := request{StoreHistory: true, StopOnError: true}
	malformed := json.Unmarshal(m.Content, &r)
	s.status(m, "busy")
	var (
		reply  object
		queued []*wire.Message
	)
	if malformed != nil && strings.HasSuffix(m.Type, "_request") {
		if reply = newFailure("bad request", malformed.Error()).content(); m.Type == "execute_request" {
			reply["execution_count"] = s.count
		}
	} else if m.Type == "comm_open" { // no target is known
		s.Publish(m, "comm_close", object{"comm_id": r.Comm, "data": object{}})
	} else if m.Type == "execute_request" {
		if reply = s.execute(ctx, m, r); reply["status"] == "error" && r.StopOnError && !r.Silent {
			queued = s.takeQueue()
		}
	} else if err := parallel.Guard(func() error { reply = s.answer(ctx, m.Type, r); return nil }); err != nil {
		reply = newFailure("internal error", err.Error()).content()
	}
	if reply != nil {
		s.Reply(m, reply)
	}
	if s.status(m, "idle"); m.Type == "shutdown_request" && malformed == nil {
		s.shutDown()
	}
	for _, next := range queued {
		if next.Type != "execute_request" {
			s.handle(ctx, next)
			continue
		}
		s.status(next, "busy")
		s.Reply(next, object{"status": "aborted", "execution_count": s.count})
		s.status(next, "idle")
	}
}

// takeQueue returns the requests that were sent before the client could know of an error.
func (s *server) takeQueue() (queued []*wire.Message) {
	for {
		select {
		case m := <-s.Shell:
			queued = append(queued, m)
		case <-time.After(100 * time.Millisecond):
			return queued
		}
	}
}

func (s *server) execute(ctx context.Context, m *wire.Message, r request) object {
	if r.StoreHistory && !r.Silent {
		s.count++
	}
	s.output.begin(m, s.count, r.Silent)
	s.output.publish("execute_input", object{"code": r.Code, "execution_count": s.count})
	failure := s.session.execute(ctx, s.count, r.Code)
	if result := s.output.finish(); r.StoreHistory && !r.Silent {
		s.history = append(s.history, entry{s.count, r.Code, result.Data["text/plain"]})
	}
	if failure == nil {
		return object{"status": "ok", "execution_count": s.count, "payload": []any{}, "user_expressions": s.evaluate(ctx, m, r)}
	}
	s.output.publish("error", object{"ename": failure.name, "evalue": failure.message, "traceback": failure.traceback})
	content := failure.content()
	content["execution_count"] = s.count
	return content
}

// evaluate gives the values of a request's user_expressions.
func (s *server) evaluate(ctx context.Context, m *wire.Message, r request) object {
	values := object{}
	for _, name := range slices.Sorted(maps.Keys(r.Expressions)) {
		s.output.begin(m, s.count, true)
		failure := s.session.execute(ctx, s.count, "("+r.Expressions[name]+")")
		if result := s.output.finish(); failure != nil {
			values[name] = failure.content()
		} else {
			values[name] = object{"status": "ok", "data": result.Data, "metadata": result.Metadata}
		}
		s.output.begin(m, s.count, r.Silent)
	}
	return values
}

// answer returns nil for a message that needs none.
func (s *server) answer(ctx context.Context, kind string, r request) object {
	runes := []rune(r.Code) // Jupyter counts code points
	cursor := len(string(runes[:min(max(r.Cursor, 0), len(runes))]))
	switch kind {
	case "kernel_info_request":
		return object{
			"status": "ok", "protocol_version": wire.Protocol, "implementation": "chancery", "implementation_version": "1",
			"language_info": object{"name": "go", "version": strings.TrimPrefix(runtime.Version(), "go"), "mimetype": "text/x-go", "file_extension": ".go", "codemirror_mode": "go"},
			"banner":        "Go, compiled cell by cell. %help tells more.", "help_links": []any{},
		}
	case "complete_request":
		matches, start := s.session.complete(ctx, r.Code, cursor)
		return object{"status": "ok", "matches": append([]string{}, matches...), "metadata": object{},
			"cursor_start": utf8.RuneCountInString(r.Code[:start]), "cursor_end": utf8.RuneCountInString(r.Code[:cursor])}
	case "inspect_request":
		data := object{}
		if text := s.session.inspect(ctx, r.Code, cursor); text != "" {
			data["text/plain"] = text
		}
		return object{"status": "ok", "found": len(data) > 0, "data": data, "metadata": object{}}
	case "is_complete_request":
		_, code := splitCommands(r.Code)
		if status := cell.Completeness(code); status != "incomplete" {
			return object{"status": status}
		}
		return object{"status": "incomplete", "indent": "\t"}
	case "history_request":
		return object{"status": "ok", "history": recall(s.history, r)}
	case "comm_info_request":
		return object{"status": "ok", "comms": object{}}
	case "interrupt_request":
		s.session.interrupt()
		return object{"status": "ok"}
	case "shutdown_request":
		return object{"status": "ok", "restart": r.Restart}
	}
	return nil
}
