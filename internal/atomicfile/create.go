package atomicfile

import (
	"errors"
	"io/fs"
	"os"
)

// Create is WriteBytes for a file that must be new. Of several that try at once, all but one get fs.ErrExist.
func Create(path string, data []byte) error {
	if _, err := os.Stat(path); err == nil {
		return fs.ErrExist
	}
	draft, err := NewDraft(path, func(file *os.File) error {
		_, err := file.Write(data)
		return errors.Join(err, file.Sync())
	})
	if err != nil {
		return err
	}
	err = os.Link(draft.Name(), draft.path)
	if err == nil || errors.Is(err, fs.ErrExist) {
		draft.discard()
		return err
	}
	// This file system has no links, so an empty file holds the name until the draft replaces it.
	placeholder, err := os.OpenFile(draft.path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		draft.discard()
		return explain(path, err)
	}
	placeholder.Close()
	return draft.Commit()
}
