package table

import (
	"strings"
	"testing"
)

func TestNumbers(t *testing.T) {
	for got, want := range map[string]string{
		Number(22678.1234): "22,678.1", Number(-123456): "-123,456", Number(0.1 + 0.2): "0.3", Number(5.5e-11): "5.5e-11", Number(999999.7): "1,000,000",
		Percent(0.00135): "0.135%", Percent(0.2): "20.00%", Level(0.07): "7%", Estimate(2.73091, 0.00153): "2.7309 ± 0.0015", Estimate(7, 0): "7",
	} {
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestNamesCannotSteerABrowserOrATerminal(t *testing.T) {
	const name = "<script>\x1b[31m"
	table := Table{Title: name, Header: []string{name}, Rows: [][]string{{name}}, Notes: []string{name}}
	if strings.Contains(table.HTML(), "<script") || strings.Contains(table.String(), "\x1b") {
		t.Fatal(table.HTML(), table.String())
	}
}
