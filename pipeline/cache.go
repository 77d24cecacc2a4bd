package pipeline

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/internal/tabular"
)

// A Cache is a folder of converted files. Processes may share one: an entry is
// named after its source's state and appears whole, so none is ever rewritten in place.
type Cache struct {
	// Dir defaults to $CHANCERY_CACHE, or a folder in the user's cache.
	Dir string
	// Limit is in bytes, and defaults to $CHANCERY_CACHE_GB gigabytes, or 20.
	// The entries used longest ago go first, and the newest always stays.
	Limit int64
}

const (
	entrySuffix = ".converted.arrow"
	// conversionVersion must rise whenever a file would be read differently.
	conversionVersion = 5
	hashedUpTo        = 256 << 20
)

// Resolved fills in the defaults.
func (c Cache) Resolved() (Cache, error) {
	if c.Dir = cmp.Or(c.Dir, os.Getenv("CHANCERY_CACHE")); c.Dir == "" {
		base, err := os.UserCacheDir()
		if err != nil {
			base = filepath.Join(os.TempDir(), fmt.Sprintf("cache-%d", os.Getuid()))
		}
		c.Dir = filepath.Join(base, "chancery", "data")
	}
	if text := cmp.Or(os.Getenv("CHANCERY_CACHE_GB"), "20"); c.Limit <= 0 {
		gigabytes, err := strconv.ParseFloat(text, 64)
		if err != nil || !(gigabytes > 0 && gigabytes < 1e9) {
			return c, fmt.Errorf("CHANCERY_CACHE_GB is %q: it must be a positive number of gigabytes", text)
		}
		c.Limit = max(int64(gigabytes*1e9), 1)
	}
	return c, nil
}

// entry names the conversion of a file. A small file is known by its content.
// A large one is known by its times, of which the kernel's cannot be set back.
func (c Cache) entry(source, request string) (string, error) {
	c, err := c.Resolved()
	if err != nil {
		return "", err
	}
	if source, err = tabular.Local(source); err != nil {
		return "", err
	}
	file, err := os.Open(source)
	if err != nil {
		return "", err
	}
	defer file.Close()
	var stat unix.Stat_t
	if err := unix.Fstat(int(file.Fd()), &stat); err != nil {
		return "", err
	}
	hash := xxh3.New()
	fmt.Fprintln(hash, conversionVersion, request, stat.Size)
	if stat.Size > hashedUpTo {
		fmt.Fprintln(hash, stat.Dev, stat.Ino, stat.Mtim, stat.Ctim)
	} else if _, err := io.Copy(hash, io.NewSectionReader(file, 0, stat.Size)); err != nil {
		return "", err
	}
	return filepath.Join(c.Dir, fmt.Sprintf("%x%s", hash.Sum128().Bytes(), entrySuffix)), nil
}

// entries lists the cache's own files, the most recently used first.
func (c Cache) entries() (resolved Cache, infos []fs.FileInfo, err error) {
	if c, err = c.Resolved(); err != nil {
		return c, nil, err
	}
	list, err := os.ReadDir(c.Dir)
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	for _, entry := range list {
		if info, err := entry.Info(); err == nil && strings.HasSuffix(entry.Name(), entrySuffix) {
			infos = append(infos, info)
		}
	}
	slices.SortFunc(infos, func(a, b fs.FileInfo) int { return b.ModTime().Compare(a.ModTime()) })
	return c, infos, err
}

// Size returns the number of entries and their bytes.
func (c Cache) Size() (entries int, bytes int64, err error) {
	_, infos, err := c.entries()
	for _, info := range infos {
		bytes += info.Size()
	}
	return len(infos), bytes, err
}

// Clear removes every entry, and nothing else. Open datasets go on working.
func (c Cache) Clear() error {
	c, infos, err := c.entries()
	atomicfile.Sweep(c.Dir)
	for _, info := range infos {
		if failure := os.Remove(filepath.Join(c.Dir, info.Name())); !errors.Is(failure, fs.ErrNotExist) {
			err = cmp.Or(err, failure)
		}
	}
	return err
}

func (c Cache) trim(keep string) {
	c, infos, _ := c.entries()
	atomicfile.Sweep(c.Dir)
	total := int64(0)
	// By its time alone it need not come first: clocks are coarse, and differ between machines.
	if at := slices.IndexFunc(infos, func(info fs.FileInfo) bool { return info.Name() == filepath.Base(keep) }); at >= 0 {
		total, infos = infos[at].Size(), slices.Delete(infos, at, at+1)
	}
	for _, info := range infos {
		if total += info.Size(); total > c.Limit {
			os.Remove(filepath.Join(c.Dir, info.Name()))
		}
	}
}
