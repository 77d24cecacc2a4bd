package tabular

import (
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

func TestTheSplitterAgreesWithPackageCSV(t *testing.T) {
	pieces := []string{"1", "2.5", "a", ",", ",", ";", "\t", " ", "\u00a0", "é", "\xe9", "\n", "\n", "\r\n", "\r", `"`, `"x,y"`, "\"two\r\nlines\""}
	for seed := range uint64(20_000) {
		r := rand.New(rand.NewPCG(seed, 0))
		var text strings.Builder
		for range r.IntN(60) {
			text.WriteString(pieces[r.IntN(len(pieces))])
		}
		delimiter := []rune(",;\t")[r.IntN(3)]
		own, reference := newSplitter(strings.NewReader(text.String()), delimiter), newSplitter(strings.NewReader(text.String()), delimiter).quoted
		for {
			want, wantErr := reference.Read()
			got, line, err := own.next()
			if err != wantErr || !slices.Equal(got, want) {
				t.Fatalf("%q: %q, %v, want %q, %v", text.String(), got, err, want, wantErr)
			} else if err != nil {
				break
			} else if wantLine, _ := reference.FieldPos(0); line != wantLine {
				t.Fatalf("%q: %q is on line %d, want %d", text.String(), got, line, wantLine)
			}
		}
	}
}

func TestShortDecimalsAreReadToTheBit(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	cells := []string{"", "-", ".", "-.", "1..2", "1-", "--1", "-0", "-0.0", "5.", ".5", "9007199254740993", "18446744073709551617", "0.00000000000000000000001"}
	for range 200_000 {
		cells = append(cells, strconv.FormatFloat(r.NormFloat64()*math.Pow10(r.IntN(24)-8), "ffe"[r.IntN(3)], r.IntN(22)-1, 64))
		// Halfway between two neighbours, and just beside that.
		cells = append(cells, strconv.FormatUint(1<<53+r.Uint64N(1<<53), 10)+[]string{".0", ".5", ".01", ".99"}[r.IntN(4)])
	}
	for _, cell := range cells {
		want, err := strconv.ParseFloat(cell, 64)
		for _, mark := range []string{".", ","} {
			spelt := strings.ReplaceAll(cell, ".", mark)
			if got, ok := simpleDecimal(spelt, mark[0]); ok && (err != nil || math.Float64bits(got) != math.Float64bits(want)) || !ok && err == nil && len(cell) < 20 {
				t.Fatal(spelt, got, ok)
			}
		}
	}
}

func TestGroupsOfDigits(t *testing.T) {
	r, pattern := rand.New(rand.NewPCG(2, 0)), regexp.MustCompile(`^[1-9]\d{0,2}(,\d{3})+$|^[1-9]\d?(,\d\d)+,\d{3}$`)
	pieces := []string{"0", "1", "12", ",", ",34", ",567", ",567", "x"}
	for range 100_000 {
		whole := ""
		for range r.IntN(6) {
			whole += pieces[r.IntN(len(pieces))]
		}
		if isGrouped(whole, ",") != pattern.MatchString(whole) {
			t.Fatal(whole)
		}
	}
}
