package work

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/internal/job"
)

// A folder holds at most one result of each kind. A new result replaces all of the earlier one of its kind at once.
// It never replaces anything else: it takes another name where it can, and otherwise sets the other file aside.

func (f files) usualPath(name string) string { return filepath.Join(f.Folder, name) }

// pathOf is where the folder's file of a usual name goes.
func (f files) pathOf(name string) string {
	path := f.usualPath(name)
	if f.givesWay(name) {
		return withSuffix(path, string(f.Kind))
	}
	return path
}

// givesWay reports whether the name is left to another kind. No program looks for a page, or for a comparison's tables.
func (f files) givesWay(name string) bool {
	if name == reportFile {
		owner := ownerOf(f.usualPath(name))
		return owner != "" && owner != f.Kind
	}
	return f.Kind == job.Comparison && exists(f.usualPath(studyFile))
}

func (f files) folderOutputs() (paths []string) {
	if f.Folder == "" {
		return nil
	}
	for _, name := range members[f.Kind] {
		if name != scenariosFile || f.drawsScenarios {
			paths = append(paths, f.pathOf(name))
		}
	}
	return paths
}

// earlier lists the files of the folder's present result of this kind, in the order in which they are to go.
func (f files) earlier() (paths []string) {
	for _, name := range slices.Backward(members[f.Kind]) {
		usual := f.usualPath(name)
		if ownerOf(usual) == f.Kind {
			paths = append(paths, usual)
		}
		if other := withSuffix(usual, string(f.Kind)); exists(other) && f.givesWay(name) {
			paths = append(paths, other)
		}
	}
	return slices.DeleteFunc(paths, f.isInput)
}

// isFresh reports whether the folder has nothing that a result of this kind could be mixed with.
func (f files) isFresh() bool {
	return !slices.ContainsFunc(members[f.Kind], func(name string) bool { return exists(f.usualPath(name)) || f.givesWay(name) })
}

// holding calls do with the folder to itself, and makes the folder if need be.
func (f files) holding(ctx context.Context, do func() error) error {
	if err := f.check(); err != nil {
		return err
	}
	if !exists(f.Folder) {
		defer os.Remove(f.Folder) // if it is still empty
	}
	unlock, err := atomicfile.LockFolder(ctx, f.Folder, func() { f.say("Waiting for another command that writes to " + f.Folder + " …") })
	if err != nil {
		return err
	}
	defer unlock()
	return do()
}

// replace has write put a result into a folder under the usual names, and returns where each of those has gone.
// If write fails or is killed, the earlier result stays whole.
func (f files) replace(ctx context.Context, write func(dir string) error) (places Places, err error) {
	err = f.holding(ctx, func() error {
		places = f.places()
		staging := f.usualPath(atomicfile.StagingFolder)
		os.RemoveAll(staging) // what a kill has left
		if f.isFresh() {
			return write(f.Folder)
		}
		if err := os.Mkdir(staging, 0o700); err != nil { // private, until each file has the mode of the one that it replaces
			return &atomicfile.Error{Path: f.Folder, Cause: err}
		}
		defer os.RemoveAll(staging)
		if err := write(staging); err != nil {
			return err
		}
		return f.commit(staging)
	})
	return places, err
}

func (f files) commit(staging string) error {
	var moves []atomicfile.Move
	for _, name := range members[f.Kind] {
		if staged := filepath.Join(staging, name); exists(staged) {
			moves = append(moves, atomicfile.Move{From: staged, To: f.pathOf(name)})
		}
	}
	earlier := f.earlier()
	for _, move := range moves {
		if err := f.makeRoom(move.To, earlier); err != nil {
			return err
		}
	}
	return atomicfile.Exchange(earlier, moves)
}

// makeRoom saves what is at a path, unless it is a part of the earlier result.
func (f files) makeRoom(path string, earlier []string) error {
	if slices.Contains(earlier, path) {
		return f.keepStart(path)
	}
	if !hasContent(path) {
		return nil
	}
	return f.keep(path, asideName(path, ownerOf(path)))
}

// hasContent is false for what is no ordinary file, which the writer will refuse.
func hasContent(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular() && info.Size() > 0
}

// MakeRoomForStudy readies the output's folder, if there is one, for a study. That writes its own files there as it goes.
func (j *Job) MakeRoomForStudy() error {
	f := j.files()
	if f.Folder == "" {
		return nil
	}
	if err := f.check(); err != nil {
		return err
	}
	earlier := f.earlier()
	for _, name := range []string{parquetFile, tableFile} {
		path := f.usualPath(name)
		if slices.Contains(earlier, path) || !hasContent(path) {
			continue
		}
		// A copy would be made again by every shard, until the tables are written.
		if err := f.setAside(path, ownerOf(path)); err != nil {
			return err
		}
	}
	if exists(f.usualPath(studyFile)) {
		return nil
	}
	return atomicfile.Exchange(earlier, nil) // they are of a study that has been deleted
}

// Places says where a folder's files are, by their usual names.
type Places map[string]string

func (f files) places() Places {
	places := Places{}
	var moved []string
	for _, name := range members[f.Kind] {
		places[name] = f.pathOf(name)
		if f.givesWay(name) {
			moved = append(moved, filepath.Base(places[name]))
		}
	}
	if moved != nil {
		f.say(fmt.Sprintf("Warning: %s also holds another kind of result, which keeps its names. This one has %s.", f.Folder, strings.Join(moved, ", ")))
	}
	return places
}

// String is a sentence for the end of a summary.
func (p Places) String() string {
	first, second := p[solutionFile], p[decisionsFile]
	if first == "" {
		first, second = p[parquetFile], p[tableFile]
	}
	return fmt.Sprintf("The report is %s, and %s and %s are beside it.", p[reportFile], filepath.Base(first), filepath.Base(second))
}
