package work

import (
	"context"
	"maps"
	"path/filepath"
	"slices"

	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/models"
	"github.com/chancery-opt/chancery/pipeline"
)

// Regenerate makes the dataset at from again as the request's one file, with any changes.
func Regenerate(ctx context.Context, r job.Request, from string, changes pipeline.Changes) (m *pipeline.Manifest, warnings []string, err error) {
	r.Reads = regenerationInputs(from, changes)
	err = Write(r, func() error {
		m, warnings, err = models.Vary(ctx, from, r.Output.Files[0], changes, r.Reading)
		return err
	})
	return m, warnings, err
}

func regenerationInputs(from string, changes pipeline.Changes) []string {
	inputs := slices.AppendSeq(slices.Clone(changes.Sources), maps.Values(changes.Set))
	// With no change the values are checked to be the same, so a damaged dataset may be mended in place.
	if changes.Seed != nil || changes.Rows != 0 || len(inputs) > 0 {
		inputs = append(inputs, from)
	}
	if !CanReadAgain(from) {
		return inputs
	}
	manifest, err := pipeline.ReadManifest(from)
	if err != nil || manifest.Sampled() {
		return inputs
	}
	for _, source := range manifest.Recipe.Sources {
		if filepath.IsAbs(source.Path) {
			inputs = append(inputs, source.Path)
		} else if source.Path != "" {
			inputs = append(inputs, filepath.Join(filepath.Dir(from), source.Path))
		}
	}
	return inputs
}
