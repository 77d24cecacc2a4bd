package pipeline

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/zeebo/xxh3"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/tabular"
)

// A repetition is what the rows of a recipe must come to. The zero one expects nothing.
type repetition struct {
	hash   string
	labels *uint64 // the hash of those, which the manifest's leaves out
	// keys is the number of folders named key=value, above each source, that gave it a column.
	keys int
}

var errOtherLabels = errors.New("the rows have other labels")

// Repeat prepares the dataset in the file from again, and checks its hash. It refuses a source that has changed.
// If sources are given, it applies the recipe to those instead.
func Repeat(ctx context.Context, from string, sources []string, path string, options Options) (m *Manifest, warnings []string, err error) {
	stored, err := ReadManifest(from)
	if err != nil {
		return nil, nil, err
	} else if stored.Recipe == nil {
		return nil, nil, fmt.Errorf("%s was sampled, and has no recipe to apply to a file", from)
	}
	steps := stored.Recipe.Steps
	options = options.with(stored.Recipe.Reading)
	if sources != nil {
		return Prepare(ctx, sources, steps, path, options)
	}
	sources, err = stored.Recipe.locate(from)
	if err != nil {
		return nil, nil, err
	}
	// A recipe does not say which of the folders above its files were read as keys, and the hash tells.
	again := repetition{hash: stored.Hash, labels: labelHashOf(ctx, from), keys: len(keysAbove(sources[0]))}
	for {
		m, warnings, err = again.run(ctx, sources, steps, path, options)
		if err == nil || again.keys == 0 {
			return m, warnings, err
		}
		again.keys--
	}
}

// run falls back on how an earlier release read the sources.
func (r repetition) run(ctx context.Context, sources []string, steps []Step, path string, options Options) (*Manifest, []string, error) {
	m, warnings, err := prepare(ctx, sources, steps, path, r, options)
	if err == nil || errors.As(err, new(*atomicfile.Error)) {
		return m, warnings, err
	}
	earlier := options
	earlier.naive = true
	if m, _, failure := prepare(ctx, sources, steps, path, r, earlier); failure == nil {
		return m, []string{misreadWarning(err)}, nil
	}
	if !errors.Is(err, errOtherLabels) {
		return nil, nil, err
	}
	r.labels = nil
	m, warnings, err = prepare(ctx, sources, steps, path, r, options)
	return m, append(warnings, "these are the stored values, but their labels are read otherwise today"), err
}

// misreadWarning is for values that only an earlier release's reading gives. Today's ends in the error.
func misreadWarning(today error) string {
	reason := "is refused (" + today.Error() + ")"
	switch {
	case errors.Is(today, errOtherLabels):
		return fmt.Sprintf("these are the stored values and labels, but today the source's dates or labels are read otherwise: %s", remedy.ReadAnew)
	case errors.Is(today, errOtherHash):
		reason = "gives other values"
	}
	return fmt.Sprintf("these are the stored values, but an earlier release made them from a wrong reading of the source, which today %s: %s",
		reason, remedy.ReadAnew)
}

// keysAbove returns those of the folders named key=value that directly hold a file, from the outermost.
func keysAbove(path string) (keys []folderKey) {
	for folder := filepath.Dir(path); ; folder = filepath.Dir(folder) {
		name, value, isKey := strings.Cut(filepath.Base(folder), "=")
		if !isKey {
			return keys
		}
		keys = slices.Insert(keys, 0, folderKey{Name: name, Value: unescaped(value)})
	}
}

func (r repetition) restoreKeys(parts []part) {
	if r.keys == 0 {
		return
	}
	for i := range parts {
		keys := keysAbove(parts[i].path)
		parts[i].keys = keys[max(len(keys)-r.keys, 0):]
	}
	typeKeys(parts)
}

// hashingLabels passes rows on. Once they have been finished without a fault, it gives done the hash of their labels, if they have any.
func hashingLabels(into sink, done func(hash uint64) error) sink {
	return func(s schema) (consumer, error) {
		out, err := into(s)
		if !s.labelled {
			return out, err
		}
		hash := xxh3.New()
		return consumer{add: func(b batch) error {
			for _, label := range b.Texts[0][:b.Len] {
				_, _ = hash.WriteString(label + "\n")
			}
			return out.add(b)
		}, finish: func() error {
			if err := out.finish(); err != nil {
				return err
			}
			return done(hash.Sum64())
		}}, err
	}
}

// labelHashOf is nil if the file has no labels that can be read.
func labelHashOf(ctx context.Context, path string) (labels *uint64) {
	defer forget([]string{path})
	discard := func(schema) (consumer, error) {
		return consumer{add: func(batch) error { return nil }, finish: func() error { return nil }}, nil
	}
	options := Options{Progress: func(int, int) {}}
	_ = tabular.Use(path, tabular.Options{}, nil, func(r tabular.Reader) error {
		if fields := r.Fields(); len(fields) > 0 && !fields[0].Numeric {
			options.Label = fields[0].Name
		}
		return nil
	})
	if options.Label == "" {
		return nil
	}
	_ = (&flow{ctx: ctx}).readFiles([]part{{path: path}}, options, schema.labelsOnly, hashingLabels(discard, func(hash uint64) error {
		labels = &hash
		return nil
	}))
	return labels
}

func (r repetition) checkingLabels(into sink) sink {
	if r.labels == nil {
		return into
	}
	return hashingLabels(into, func(hash uint64) error {
		if hash != *r.labels {
			return errOtherLabels
		}
		return nil
	})
}
