package work

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"io"
	"os"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/internal/recourse"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/internal/version"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/report"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// Provenance says where a report on the request's result came from. The model may be nil. The solutions are those that the report is about.
func Provenance(r job.Request, model solver.Model, solutions ...*study.Solution) report.Provenance {
	p := report.Provenance{Version: version.String(), Seed: r.Options.Seed, Repeat: r.Repeat}
	for _, s := range solutions {
		p.Engine = cmp.Or(p.Engine, s.Engine)
	}
	if model != nil {
		p.Problem = pipeline.OriginOf(model.Spec())
	}
	if model != nil && p.Engine == "" && recourse.Of(model) != nil { // which takes the engine even to be validated
		if library, err := highs.Find(); err == nil {
			p.Engine = library.Name()
		}
	}
	seen := map[string]bool{}
	for _, path := range append(declaredInputs(r, model), r.Start) {
		if path == tabular.StandardInput {
			p.Inputs = append(p.Inputs, report.Input{Name: "standard input", Hash: "not kept"})
			continue
		}
		files, _ := pipeline.Files(path)
		for _, file := range files {
			if full := absolute(file); exists(file) && !seen[full[0]] {
				seen[full[0]] = true
				p.Inputs = append(p.Inputs, report.Input{Name: file, Hash: hashOf(file)})
			}
		}
	}
	return p
}

func (j *Job) signed(page report.Page, solutions ...*study.Solution) report.Page {
	page.Provenance = new(Provenance(j.Request, j.Model, solutions...))
	return page
}

// hashOf is as sha256sum prints it. A large dataset has its manifest's, since reading it again would take longer than the solve.
func hashOf(path string) string {
	const largeFile = 64 << 20
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return "not kept"
	}
	if info.Size() > largeFile {
		if m, err := pipeline.ReadManifest(path); err == nil && m != nil && m.Hash != "" {
			return "in its manifest: " + m.Hash
		}
	}
	file, err := os.Open(path)
	if err != nil {
		return "not readable"
	}
	defer file.Close()
	hash := sha256.New()
	if _, err := io.Copy(hash, file); err != nil {
		return "not readable"
	}
	return fmt.Sprintf("sha256:%x", hash.Sum(nil))
}
