package tabular

import (
	"fmt"
	"io"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
)

// longTable writes mostly ordinary lines, with all that could be mistaken for them in between.
func longTable(r *rand.Rand) string {
	pick := func(choices ...string) string { return choices[r.IntN(len(choices))] }
	delimiter, mark, end, label, quote := pick(",", ";", "\t", "|", " "), pick(".", ","), pick("\n", "\r\n"), pick("", "%d", "2024-01-%02d", "site %d", "\xe9t\xe9"), pick("", "", `"`)
	places, width, rarity := []int{-1, 0, 2, 3}[r.IntN(4)], 1+r.IntN(7), 1<<(4+r.IntN(11))
	if mark == delimiter && quote == "" {
		mark = "."
	}
	line := func(first string, cell func(column int) string) string {
		var cells []string
		if label != "" {
			cells = append(cells, quote+first+quote)
		}
		for column := range width {
			cells = append(cells, quote+cell(column)+quote)
		}
		return strings.Join(cells, delimiter) + end
	}
	header, sums := line("name", func(column int) string { return fmt.Sprint("c", column) }), make([]float64, width)
	spell := func(v float64) string { return strings.Replace(strconv.FormatFloat(v, 'f', places, 64), ".", mark, 1) }
	total := func(column int) string { return spell(sums[column]) }
	var text strings.Builder
	text.WriteString(header)
	for i := range r.IntN(3000) {
		first, _, _ := strings.Cut(fmt.Sprintf(label, i), "%!")
		if r.IntN(rarity) == 0 {
			first = pick("", "Total", "Q1 total", "max", "7", "#3", "# 3", "% x", "a\nb", `a"b`, " x", "name", "sep=;", "\x00")
		}
		text.WriteString(line(first, func(column int) string {
			if r.IntN(width*rarity) == 0 {
				return pick("", "NA", "-999", "1e-7", "1.5E+3", "1,5", "1.5", " 2", "2 ", "+2", "1e999", "5%", "c0", `3"`, "1"+delimiter+"2")
			}
			v, _ := strconv.ParseFloat(strconv.FormatFloat(100+30*r.NormFloat64(), 'f', places, 64), 64)
			sums[column] += v
			return spell(v)
		}))
		if r.IntN(rarity) == 0 {
			text.WriteString(pick(end, "# note"+end, header, end+"Title"+end+header, line("", total), end+line("x", total), delimiter+end))
		}
	}
	return text.String() + pick("", "", line("9", total), end+"Source: none", "5")
}

func TestBatchesChangeNothingThatIsRead(t *testing.T) {
	rows := 0
	for seed := range uint64(200) {
		read := func(batches bool) string {
			r, seen := rand.New(rand.NewPCG(seed, 0)), new(strings.Builder)
			table := longTable(r)
			options := Options{Threads: 1 + r.IntN(3), Table: []int{0, 1, AllTables}[r.IntN(3)], Warn: func(warning string) { seen.WriteString(warning) }}
			options.Missing, options.Key = [][]string{nil, {"-999", "NA"}}[r.IntN(2)], []string{"", "name"}[r.IntN(2)]
			text, _ := newText(func() (io.ReadCloser, error) { return io.NopCloser(strings.NewReader(table)), nil }, "")
			reader, err := openDelimited(text, options, nil)
			if err != nil {
				return err.Error()
			}
			g := reader.(*grid)
			if !batches {
				g.text = nil
			}
			err = g.Read([]int{len(g.fields) - 1, len(g.fields) / 2}, []int{0}[:r.IntN(2)], func(chunk Chunk) error {
				rows += chunk.Len
				_, err := fmt.Fprintln(seen, chunk)
				return err
			})
			return fmt.Sprint(err, seen)
		}
		if got, want := read(true), read(false); got != want {
			t.Fatalf("seed %d:\n%.300s\n%.300s", seed, got, want)
		}
	}
	if rows < 150_000 {
		t.Error("only", rows, "rows were read")
	}
}

func TestOrdinaryLinesComeInBatches(t *testing.T) {
	text := strings.Repeat("\"2024-01-05\";1,5; -2e-3\n", 10) + "Total;15;0\n" + strings.Repeat("north;3;4;\n", 6)
	parser, b := lineParser{layout: new(layout), delimiter: ';', numbers: []bool{false, true, true}}, new(block)
	parser.parse(b, text)
	if got, want := fmt.Sprint(b.batches, b.marks, b.values[1][9:11], b.values[2][9:11]), "[{48 192 2 6} {273 295 12 2}] [0 44 0] [1.5 3] [-0.002 4]"; got != want {
		t.Error(got)
	}
}
