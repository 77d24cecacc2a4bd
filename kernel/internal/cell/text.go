package cell

import (
	"regexp"
	"strings"
)

// A text is source code whose references are filled in when it is written.
type text struct {
	pieces []piece
	// guarded lists what the lasting code in the text fails without.
	guarded []*entity
}

type piece struct {
	literal string
	ref     *entity
}

func (t *text) add(parts ...any) *text {
	for _, part := range parts {
		switch part := part.(type) {
		case string:
			t.pieces = append(t.pieces, piece{literal: part})
		case *entity:
			t.pieces = append(t.pieces, piece{ref: part})
		case *text:
			t.pieces, t.guarded = append(t.pieces, part.pieces...), append(t.guarded, part.guarded...)
		}
	}
	return t
}

func textOf(parts ...any) *text { return new(text).add(parts...) }

func (t *text) render(name func(*entity) string) string {
	var b strings.Builder
	for _, p := range t.pieces {
		if b.WriteString(p.literal); p.ref != nil {
			b.WriteString(name(p.ref))
		}
	}
	return b.String()
}

var lineDirective = regexp.MustCompile(`/\*line [^*]*\*/`)

// key is the same for the same code, wherever it was written.
func (t *text) key() string { return lineDirective.ReplaceAllString(t.render((*entity).unique), "") }
