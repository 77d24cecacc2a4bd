package work

import (
	"context"
	"path/filepath"

	"github.com/chancery-opt/chancery/report"
	"github.com/chancery-opt/chancery/study"
)

// Review checks an earlier solution on the data and solves again, in memory.
func (j *Job) Review(ctx context.Context, earlier *study.Solution) (*study.Revision, error) {
	return study.Review(ctx, j.Model, earlier, j.Options)
}

// ReviewAndSave fills the output's folder as a run does, if there is one, and then says where the files are.
// It may return a revision together with an error in saving it.
func (j *Job) ReviewAndSave(ctx context.Context, earlier *study.Solution) (revision *study.Revision, where string, err error) {
	if j.Output.Folder == "" {
		revision, err = j.Review(ctx, earlier)
		return revision, "", err
	}
	places, err := j.files().replace(ctx, func(dir string) (err error) {
		options := j.Options
		options.Dir = dir
		revision, err = study.Review(ctx, j.Model, earlier, options)
		if err != nil {
			return err
		}
		return j.signed(report.Review(revision), revision.Solution).Save(filepath.Join(dir, reportFile))
	})
	if err != nil {
		return revision, "", err
	}
	return revision, places.String(), nil
}
