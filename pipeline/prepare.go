package pipeline

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/chancery-opt/chancery/internal/rowwise"
	"github.com/chancery-opt/chancery/internal/tabular"
)

// Prepare takes the rows of some files through the steps, and writes them to path in the format of its extension.
// It streams, but for a pivot, a sort and a bootstrap, which hold their table. Arrow and Parquet get a manifest
// with the recipe, from which [Repeat] makes the file again.
func Prepare(ctx context.Context, sources []string, steps []Step, path string, options Options) (m *Manifest, warnings []string, err error) {
	return prepare(ctx, sources, steps, path, repetition{}, options)
}

func prepare(ctx context.Context, sources []string, steps []Step, path string, again repetition, options Options) (*Manifest, []string, error) {
	defer forget(sources)
	f := &flow{ctx: ctx, output: path, naive: options.naive, recipe: Recipe{Reading: options.reading(), Steps: steps}}
	parts, err := partsOfAll(sources, f.warn)
	if err != nil {
		return nil, nil, err
	}
	again.restoreKeys(parts)
	room := 0
	for _, p := range parts {
		source, _ := os.Stat(p.path)
		if output, _ := os.Stat(path); source != nil && output != nil && os.SameFile(source, output) {
			return nil, nil, fmt.Errorf("%s is a source, and would be overwritten", path)
		} else if len(parts) > 1 {
			const perSource = 256 // for the hash and the folders between
			m, _ := ReadManifest(p.path)
			room += len(p.path) + len(m.String()) + perSource
		}
	}
	f.styles = stylesOfFiles(ctx, parts, options)
	hashes := map[string]string{} // each source is hashed once
	m, err := save(path, room, func() (_ *Manifest, err error) {
		for i, source := range f.recipe.Sources {
			if source.Hash == "" {
				f.recipe.Sources[i].Hash = hashes[source.Path]
			}
		}
		m := &Manifest{Version: formatVersion, Hash: again.hash}
		m.Recipe, err = f.recipe.storedBeside(path)
		if err != nil {
			return nil, err
		}
		for i, source := range m.Recipe.Sources {
			hashes[f.recipe.Sources[i].Path] = source.Hash
		}
		return m, nil
	}, func(into sink) error {
		return f.readFiles(parts, options, neededBy(steps), f.through(steps, f.refusingNone(again.checkingLabels(into))))
	})
	if err == nil && !keepsManifest(path) && (f.recipe.Overlap > 1 || f.recipe.Resampled > 0) {
		f.warn(path + " has no manifest to say that its rows are not independent: write .arrow or .parquet")
	}
	return m, f.warnings, err
}

func forget(paths []string) {
	for _, path := range paths {
		tabular.Forget(path)
	}
}

func (f *flow) refusingNone(into sink) sink {
	return func(s schema) (consumer, error) {
		out, err := into(s)
		rows := 0
		return consumer{add: func(b batch) error {
			rows += b.Len
			return out.add(b)
		}, finish: func() error {
			if rows > 0 {
				return out.finish()
			}
			err := errors.New("no row is left")
			for _, warning := range f.warnings {
				err = fmt.Errorf("%w; %s", err, warning)
			}
			return err
		}}, err
	}
}

// neededBy returns what chooses the columns that the steps read, so that faults in others do not matter.
// Where it cannot tell, it takes all, and the step then says what is wrong.
func neededBy(steps []Step) func(schema) []bool {
	return func(s schema) []bool {
		all, kept := slices.Repeat([]bool{true}, len(s.fields)), make([]bool, len(s.fields))
		for _, step := range steps {
			if step.Where != "" && rowwise.Compile != nil {
				formula, err := rowwise.Compile(step.Where, s.formulaFields())
				if err != nil {
					break
				}
				for _, input := range formula.Inputs {
					kept[s.column(input.Field)] = true
				}
			} else if step.Pivot != nil || step.Columns != nil {
				matched, err := s.match(Step{Columns: slices.Concat(step.Pivot, step.Columns)})
				if err != nil {
					break
				}
				for _, c := range matched {
					kept[c] = true
				}
				return kept
			} else if !step.Sort {
				break
			}
		}
		return all
	}
}
