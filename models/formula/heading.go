package formula

import (
	"errors"
	"fmt"
	"strings"

	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/pipeline"
)

// A heading is the columns of the data. It is empty without any.
type heading struct {
	names     []string
	matchable []string // by a pattern: no labels and no weights
	sizes     map[string]int
	folded    map[string]int  // the sizes, by names as tabular.Fold spells them
	texts     map[string]bool // the columns that hold no numbers, by such names
}

func (c *compilation) newHeading(options Options) (h heading) {
	fields := options.Fields
	if options.Data != "" {
		var err error
		fields, err = pipeline.Fields(options.Data, c.wantedColumn(), options.Reading)
		if err != nil {
			panic(dataError{err})
		}
	} else if fields == nil && options.Header != nil {
		fields = []pipeline.Field{}
		for _, name := range options.Header {
			fields = append(fields, pipeline.Field{Name: name})
		}
	}
	if fields == nil {
		return h
	}
	isWeights := tabular.Among()
	if e := c.root.get("weights"); e != nil {
		isWeights = tabular.Among(e.string())
	}
	h = heading{names: []string{}, sizes: map[string]int{}, folded: map[string]int{}, texts: map[string]bool{}}
	for _, f := range fields {
		h.names = append(h.names, f.Name)
		h.sizes[f.Name], h.folded[tabular.Fold(f.Name)] = f.Size, f.Size
		h.texts[tabular.Fold(f.Name)] = f.Text && f.Size == 0
		isIndex := f.Name == "" || strings.HasPrefix(f.Name, "Unnamed: ") || strings.HasPrefix(f.Name, "__index_level_")
		if !f.Label && !isIndex && !isWeights(f.Name) {
			h.matchable = append(h.matchable, f.Name)
		}
	}
	return h
}

// sizeOf is that of the vector which the data has under a name, as one column or as name[0], name[1] and so on. It is 0 for anything else.
func (h heading) sizeOf(name string) int {
	if size, ok := h.sizes[name]; ok {
		return size
	}
	if size, ok := h.folded[tabular.Fold(name)]; ok {
		return size
	}
	for size := 0; ; size++ {
		if _, ok := h.folded[tabular.Fold(fmt.Sprintf("%s[%d]", name, size))]; !ok {
			return size
		}
	}
}

// elementsOf names the values that some columns hold.
func (h heading) elementsOf(columns []string) (names []string) {
	for _, name := range columns {
		if h.sizes[name] == 0 {
			names = append(names, name)
		}
		for j := range h.sizes[name] {
			names = append(names, fmt.Sprintf("%s[%d]", name, j))
		}
	}
	return names
}

// blameMissingData marks a fault that data may mend: a by may name one of its columns, and a column may be a vector.
func (c *compilation) blameMissingData(f *fault) {
	if c == nil || c.hasData {
		return
	}
	for _, chance := range c.root.get("chance").items() {
		if by := chance.get("by"); by != nil && strings.HasPrefix(f.message, fmt.Sprintf("unknown name %q", by.text)) {
			f.cause = errors.Join(f.cause, ErrNeedsData)
		}
	}
	if !strings.Contains(f.message, "a number") {
		return
	}
	for _, v := range c.random {
		if v.get("column") != nil && v.size == 0 {
			advice := fmt.Sprintf(" (if %s is a vector, its size comes from the data)", v.key)
			if strings.Contains(f.message, "compares text") {
				advice = " (only the data can show that a column holds text)"
			}
			f.message += advice
			f.cause = errors.Join(f.cause, ErrNeedsData)
			return
		}
	}
}
