package tabular

import (
	"bytes"
	"io"
	"math"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/chancery-opt/chancery/internal/remedy"
)

// A source reads a file from its start, each time that it is called.
type source func() (io.ReadCloser, error)

// head returns the first bytes, or fewer if the file is shorter.
func (s source) head(size int64) ([]byte, error) {
	r, err := s()
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return io.ReadAll(io.LimitReader(r, size))
}

// newText gives the file without its byte-order mark, decoded, and with line ends that encoding/csv knows.
func newText(raw source, name string) (source, error) {
	head, err := raw.head(256)
	if err != nil {
		return nil, err
	}
	decoding, skip := detectEncoding(head)
	if name != "" && skip == 0 {
		decoding, err = htmlindex.Get(name)
		if err != nil {
			return nil, remedy.Errorf("%s is %q, which is not known: try a name such as windows-1250 or shift_jis", remedy.Encoding.Mention(), name)
		}
	}
	return func() (io.ReadCloser, error) {
		file, err := raw()
		if err != nil {
			return nil, err
		}
		_, _ = io.CopyN(io.Discard, file, int64(skip)) // head has read these bytes already
		var r io.Reader = file
		if decoding != nil {
			r = decoding.NewDecoder().Reader(r)
		}
		return &lineEnds{Reader: r, Closer: file}, nil
	}, nil
}

func detectEncoding(head []byte) (decoding encoding.Encoding, skip int) {
	starts := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	little, big := unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case starts("\xef\xbb\xbf"):
		return nil, 3
	case starts("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), 4
	case starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), 4
	case starts("\xff\xfe"):
		return little, 2
	case starts("\xfe\xff"):
		return big, 2
	case zeros[1] > len(head)/4 && zeros[0] < len(head)/16+1:
		return little, 0
	case zeros[0] > len(head)/4 && zeros[1] < len(head)/16+1:
		return big, 0
	}
	return nil, 0
}

// legacyText reads what is not UTF-8 as Windows-1252. Digits are the same in
// every code page, so a wrong guess can only make a name go unrecognised.
func legacyText(text string) string {
	if utf8.ValidString(text) {
		return text
	}
	decoded, _ := charmap.Windows1252.NewDecoder().String(text)
	return decoded
}

// lineEnds turns CR, CR LF and CR CR LF into LF.
type lineEnds struct {
	io.Reader
	io.Closer
	afterCR bool
}

func (r *lineEnds) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if !r.afterCR && bytes.IndexByte(p[:n], '\r') < 0 {
		return n, err
	}
	kept := p[:0]
	for rest := p[:n]; len(rest) > 0; {
		if r.afterCR && (rest[0] == '\r' || rest[0] == '\n') {
			r.afterCR, rest = rest[0] == '\r', rest[1:]
			continue
		}
		var line []byte
		line, rest, r.afterCR = bytes.Cut(rest, []byte("\r"))
		kept = append(kept, line...)
		if r.afterCR {
			kept = append(kept, '\n')
		}
	}
	return len(kept), err
}

// ReadText returns a small text file in UTF-8, however it was saved.
func ReadText(path string) (string, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	text, _ := newText(func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(raw)), nil }, "")
	decoded, err := text.head(math.MaxInt64)
	return strings.TrimRight(strings.TrimLeft(legacyText(string(decoded)), "\ufeff"), "\x1a\x00"), err
}
