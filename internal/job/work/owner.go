package work

import (
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/study"
)

// The usual names of results in a folder.
const (
	scenariosFile = "scenarios.arrow"
	solutionFile  = "solution.json"
	decisionsFile = "decisions.csv"
	studyFile     = "study.json"
	parquetFile   = "table.parquet"
	tableFile     = "table.csv"
	reportFile    = "report.html"
)

// members are the files of each kind's folder. Each describes those before it, so they come in this order and go in reverse.
var members = map[job.Kind][]string{
	job.Run:        {scenariosFile, solutionFile, decisionsFile, reportFile},
	job.Study:      {studyFile, parquetFile, tableFile, reportFile},
	job.Comparison: {parquetFile, tableFile, reportFile},
}

// ownerOf tells what kind of result a file with one of the usual names belongs to, or "" if none. It goes by the
// content, which serves for the folders of every release.
func ownerOf(path string) job.Kind {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return ""
	}
	dir, name := filepath.Split(path)
	switch name {
	case studyFile:
		return job.Study
	case reportFile:
		return ownerOfPage(path)
	case tableFile, parquetFile:
		return ownerOfTables(dir)
	case solutionFile:
		if hasDecisions(dir) {
			return job.Run
		}
		return job.Solution
	case decisionsFile:
		if hasDecisions(dir) {
			return job.Run
		}
	case scenariosFile:
		if drewScenarios(dir) {
			return job.Run
		}
	}
	return ""
}

var pageTitle = regexp.MustCompile(`<title>Chancery: (?:(a comparison<)|(\w+ study of )|(laws for ))?`)

func ownerOfPage(path string) job.Kind {
	match := pageTitle.FindStringSubmatch(head(path))
	switch {
	case match == nil:
		return ""
	case match[1] != "":
		return job.Comparison
	case match[2] != "":
		return job.Study
	case match[3] != "":
		return job.Laws
	}
	return job.Run
}

// isOfLaws reports whether a file is a page of laws, or holds laws and nothing more.
func isOfLaws(path string) bool {
	text := head(path)
	return ownerOfPage(path) == job.Laws || strings.HasPrefix(text, "# Fitted to ") && !strings.Contains(text, "decisions")
}

func ownerOfTables(dir string) job.Kind {
	path := filepath.Join(dir, tableFile)
	header, _, _ := strings.Cut(head(path), "\n")
	switch {
	case strings.Contains(header, ",objective_difference,"):
		return job.Comparison
	case strings.Contains(header, ",validation_objective"):
		return job.Study
	case !exists(path) && exists(filepath.Join(dir, studyFile)): // it was stopped between its two tables
		return job.Study
	}
	return ""
}

func hasDecisions(dir string) bool {
	return strings.HasPrefix(head(filepath.Join(dir, decisionsFile)), "decision,") && exists(filepath.Join(dir, solutionFile))
}

// drewScenarios reports whether the folder's run made its scenarios, and was not given them as data.
func drewScenarios(dir string) bool {
	solution, err := study.ReadSolution(filepath.Join(dir, solutionFile))
	if err != nil || !hasDecisions(dir) {
		return false
	}
	if solution.HeldOut != nil || solution.Training == nil || solution.Training.Plan == nil {
		return false
	}
	manifest, err := pipeline.ReadManifest(filepath.Join(dir, scenariosFile))
	return err == nil && manifest.Plan == *solution.Training.Plan
}

// head returns enough of an ordinary file to hold a page's title or a table's header.
func head(path string) string {
	const enough = 4096
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return ""
	}
	file, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer file.Close()
	text, _ := io.ReadAll(io.LimitReader(file, enough))
	return strings.TrimPrefix(string(text), "\ufeff")
}
