package cell

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// mark is a letter that hardly any name has. Two of them enclose a suffix.
const mark = "ǂ"

var (
	suffixPattern = regexp.MustCompile(mark + `l?\d+` + mark)
	generatedName = regexp.MustCompile(`\b(?:notebook\.)?_[vfctp]\d+_`)
)

func suffix(version any) string { return fmt.Sprint(mark, version, mark) }

// Readable restores the user's names in a message about generated code.
func Readable(message string) string {
	return generatedName.ReplaceAllString(suffixPattern.ReplaceAllString(message, ""), "")
}

// Unsuffix takes the suffixes out of the names that reflection finds in a plugin.
// Symbols and hashes keep them, so the types stay apart.
func Unsuffix(plugin string) error {
	content, err := os.ReadFile(plugin)
	if err != nil {
		return err
	}
	file, err := elf.NewFile(bytes.NewReader(content))
	if err != nil {
		return err
	}
	for _, section := range file.Sections {
		if section.Type != elf.SHT_PROGBITS || section.Flags&elf.SHF_EXECINSTR != 0 || strings.Contains(section.Name, "pclntab") {
			continue
		}
		data := content[section.Offset:][:section.Size]
		for at := 0; ; at++ {
			next := bytes.Index(data[at:], []byte(mark))
			if next < 0 {
				break
			}
			at += next
			shortenName(data, at)
		}
	}
	out, err := os.OpenFile(plugin, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = out.Write(content)
	return errors.Join(err, out.Close())
}

// The flags of a name, as internal/abi has them.
const (
	hasTag     = 1 << 1
	hasPkgPath = 1 << 2
	allFlags   = 1<<4 - 1
)

// shortenName rewrites the name that has a suffix at the position, if one does. A name is a byte
// of flags, a varint length and the text, and then perhaps a tag and the offset of a package's path.
func shortenName(data []byte, at int) {
	const longestHeader = 3
	control := at
	for control > 0 && data[control] >= ' ' {
		control--
	}
	for start := max(control-longestHeader+1, 0); start <= control; start++ {
		length, size := binary.Uvarint(data[start+1:])
		from := start + 1 + size
		if data[start] > allFlags || size <= 0 || from <= control || length > uint64(len(data)-from) || from+int(length) <= at {
			continue
		}
		end := from + int(length)
		text := data[from:end]
		if !utf8.Valid(text) || bytes.ContainsFunc(text, unicode.IsControl) || !suffixPattern.Match(text) {
			continue
		}
		rest := end
		if data[start]&hasTag != 0 {
			length, size := binary.Uvarint(data[rest:])
			rest += size + int(length)
		}
		if data[start]&hasPkgPath != 0 {
			rest += 4
		}
		short := suffixPattern.ReplaceAll(text, nil)
		name := append(append(binary.AppendUvarint(nil, uint64(len(short))), short...), data[end:rest]...)
		clear(data[start+1 : rest])
		copy(data[start+1:], name)
		return
	}
}
