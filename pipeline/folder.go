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
	"strings"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/tabular"
)

// A part is one of the files of a dataset.
type part struct {
	path     string
	inFolder bool
	several  bool
	keys     []folderKey
	pool     *decimalPool // nil if it is alone
}

// warner names the part in its warnings, if it is one of several.
func (p part) warner(warn func(string)) func(string) {
	if !p.several {
		return warn
	}
	return func(warning string) { warn(tabular.Name(p.path) + ": " + warning) }
}

func (p part) use(options tabular.Options, wanted func(string) bool, use func(tabular.Reader) error) error {
	if options.Pooled == nil {
		options.Pooled = func() tabular.DecimalMarks { return p.pool.shown(options) }
	}
	return tabular.Use(p.path, options, wanted, func(r tabular.Reader) error { return use(withKeys(r, p.keys, options.Naive)) })
}

// Files returns the path of a file, or the data files in and under a folder, with
// the numbers in their names in natural order: part-2 comes before part-10.
func Files(path string) (files []string, err error) {
	parts, err := partsOf(path, func(string) {})
	for _, p := range parts {
		files = append(files, p.path)
	}
	return files, err
}

func partsOfAll(paths []string, warn func(string)) (parts []part, err error) {
	var seen []os.FileInfo
	for i, path := range paths {
		own, err := partsOf(path, warn)
		if err != nil {
			return nil, err
		}
		earlier := seen
		for _, p := range own {
			info, err := os.Stat(p.path)
			if slices.Contains(paths[:i], path) || err == nil && slices.ContainsFunc(earlier, func(other os.FileInfo) bool { return os.SameFile(info, other) }) {
				return nil, fmt.Errorf("%s is given twice, so its rows would count twice", tabular.Name(p.path))
			} else if err == nil {
				seen = append(seen, info)
			}
			p.several = p.several || len(paths) > 1
			parts = append(parts, p)
		}
	}
	if len(parts) == 0 {
		return nil, errors.New("no data file is named")
	}
	poolDecimals(parts)
	return parts, nil
}

// partsOf takes a folder's Arrow and Parquet files, and its other data files only if it has none of those.
func partsOf(path string, warn func(string)) ([]part, error) {
	if info, err := os.Stat(path); err != nil || !info.IsDir() {
		return []part{{path: path}}, nil
	}
	var found listing
	if err := found.add(path, nil, 0); err != nil {
		return nil, err
	}
	parts := found.columnar
	if len(parts) == 0 {
		parts, found.other = found.other, nil
		if at := slices.IndexFunc(parts, func(p part) bool { return dataExtension(p.path) != dataExtension(parts[0].path) }); at >= 0 {
			return nil, remedy.Errorf("the folder %s has files of several kinds, such as %s and %s: name those to read, each with its own %s",
				remedy.File(path), parts[0].path, parts[at].path, remedy.OwnData)
		}
	}
	if len(parts) == 0 {
		return nil, fmt.Errorf("the folder %s has no .arrow or .parquet file, nor any other data file", path)
	}
	for _, p := range found.other {
		found.skipped = append(found.skipped, p.path)
	}
	if n := len(found.skipped); n > 0 {
		others := ""
		if n > 1 {
			others = fmt.Sprintf(", nor were %d more", n-1)
		}
		warn(fmt.Sprintf("%s was not read with the rest of its folder%s: %s", found.skipped[0], others, remedy.NameItToo))
	}
	for i := range parts {
		parts[i].several = len(parts) > 1
	}
	poolDecimals(parts)
	typeKeys(parts)
	return parts, nil
}

// A listing sorts the data files under a folder.
type listing struct {
	columnar, other []part
	skipped         []string
}

// deepestFolder ends a circle of links.
const deepestFolder = 16

// tableFormats have a log that says which files count, so that reading all would be wrong.
var tableFormats = []struct{ pattern, name string }{{"_delta_log", "a Delta"}, {".hoodie", "a Hudi"}, {"metadata/*.metadata.json", "an Iceberg"}}

func (l *listing) add(folder string, keys []folderKey, depth int) error {
	for _, format := range tableFormats {
		if log, _ := fs.Glob(os.DirFS(folder), format.pattern); len(log) > 0 {
			return fmt.Errorf("%s is %s table, which is not read, as its files include deleted rows: export it as Parquet", folder, format.name)
		}
	}
	entries, err := os.ReadDir(folder)
	if err != nil || depth == deepestFolder {
		return cmp.Or(err, fmt.Errorf("%s is more than %d folders deep", folder, deepestFolder))
	}
	entries = slices.DeleteFunc(entries, func(e os.DirEntry) bool {
		return e.Name()[0] == '.' || e.Name()[0] == '_' && !strings.Contains(e.Name(), "=") || strings.HasPrefix(e.Name(), "~$") || strings.HasPrefix(strings.ToLower(e.Name()), "readme")
	})
	slices.SortStableFunc(entries, func(a, b os.DirEntry) int { return naturalOrder(a.Name(), b.Name()) })
	var folders []string
	hasFiles := false
	for _, entry := range entries {
		p := part{path: filepath.Join(folder, entry.Name()), inFolder: true, keys: keys}
		if info, err := os.Stat(p.path); err == nil && info.IsDir() {
			folders = append(folders, p.path)
		} else if isColumnar(p.path) {
			l.columnar, hasFiles = append(l.columnar, p), true
		} else if slices.Contains(otherExtensions, dataExtension(p.path)) {
			l.other, hasFiles = append(l.other, p), hasFiles || isText(p.path)
		}
	}
	for _, inner := range folders {
		if key, value, ok := strings.Cut(filepath.Base(inner), "="); ok {
			err = l.add(inner, append(slices.Clip(keys), folderKey{Name: key, Value: unescaped(value)}), depth+1)
		} else if aside := new(listing); !hasFiles || isColumnar(inner) {
			err = l.add(inner, keys, depth+1)
		} else if aside.add(inner, nil, depth+1) != nil || len(aside.columnar)+len(aside.other) > 0 {
			l.skipped = append(l.skipped, inner) // beside data files, it may be a backup
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// isText tells tables from the notes and settings that may lie beside folders of data.
func isText(path string) bool {
	return slices.Contains([]string{".csv", ".tsv", ".jsonl"}, dataExtension(path))
}

var otherExtensions = []string{".csv", ".tsv", ".txt", ".dat", ".jsonl", ".ndjson", ".json", ".npy", ".xlsx"}

// dataExtension looks past the extension of a compression.
func dataExtension(path string) string {
	path = strings.ToLower(path)
	for _, compression := range []string{".gz", ".zst", ".bz2", ".zip"} {
		path = strings.TrimSuffix(path, compression)
	}
	return filepath.Ext(path)
}

func isColumnar(path string) bool {
	if extension := dataExtension(path); extension != "" {
		return slices.Contains([]string{".arrow", ".arrows", ".ipc", ".feather", ".parquet", ".parq", ".pq"}, extension)
	}
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return false
	}
	file, err := os.Open(path) // Hive and Athena give their parts no extension
	if err != nil {
		return false
	}
	defer file.Close()
	head, _ := io.ReadAll(io.LimitReader(file, 4))
	return string(head) == "PAR1"
}

// naturalOrder compares runs of digits as numbers.
func naturalOrder(a, b string) int {
	for a != "" && b != "" {
		restA, restB := strings.TrimLeft(a, "0123456789"), strings.TrimLeft(b, "0123456789")
		order := cmp.Compare(a[0], b[0])
		if restA != a && restB != b {
			x, y := strings.TrimLeft(a[:len(a)-len(restA)], "0"), strings.TrimLeft(b[:len(b)-len(restB)], "0")
			order, a, b = cmp.Or(len(x)-len(y), strings.Compare(x, y)), restA, restB
		} else {
			a, b = a[1:], b[1:]
		}
		if order != 0 {
			return order
		}
	}
	return len(a) - len(b)
}
