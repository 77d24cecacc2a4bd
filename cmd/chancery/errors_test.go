package main

import (
	"strings"
	"testing"
)

// capacity covers a load. On the loads 1 to n, its answer is the least that nine in ten do not exceed.
const capacity = `minimize = "x"
[decisions]
x = { min = 0, max = 1000 }
[random]
load = { column = "load" }
[[chance]]
name = "covered"
risk = 0.1
hold = ["x >= load"]
`

func TestAnErrorIsAnObject(t *testing.T) {
	u := newUser(t)
	u.write("p.toml", capacity)
	u.write("typo.toml", strings.Replace(capacity, "x >= load", "x >= laod", 1))
	u.write("tabled.toml", capacity+"[tables]\nt = { file = \"t.csv\", key = \"name\" }\n")
	u.write("t.csv", "name,cost\na,1\na,2\n")
	u.write("gap.csv", "load,other\n1,1\n2,2\n,3\n4,4\n")
	u.write("mark.csv", "load;other\n1,234;1\n2,345;2\n")
	u.write("gap.jsonl", "{\"load\":1}\n{\"load\":null}\n")
	for _, c := range []struct {
		status int
		line   string
		want   object
	}{
		{1, "solve p.toml --data gap.csv", object{"file": "gap.csv", "line": 4.0, "remedy": "--drop-bad-rows"}},
		{1, "prepare gap.csv -o r.csv", object{"file": "gap.csv", "line": 4.0, "remedy": "--drop-bad-rows"}},
		{1, "solve p.toml --data gap.jsonl", object{"file": "gap.jsonl", "line": 2.0, "remedy": "--drop-bad-rows"}},
		{1, "solve p.toml --data mark.csv", object{"file": "mark.csv", "line": 2.0, "remedy": "--decimal point or --decimal comma"}},
		{1, "solve p.toml --data none.csv", object{"file": "none.csv"}},
		{1, "solve typo.toml --data gap.csv", object{"file": "typo.toml", "line": 9.0}},
		{1, "solve tabled.toml --data gap.csv", object{"file": "t.csv", "line": 3.0}},
		{1, "run p.toml", object{"remedy": "--data", "unsupported": true}},
		{1, "validate gas --solution none.json -n 1", object{"file": "none.json"}},
		{2, "run gas --frobnicate", object{}},
		{2, "run gas -n 0", object{}},
		{2, "solv", object{}},
		{2, "run", object{}},
	} {
		_, log := u.run(c.status, c.line)
		_, logWithJSON := u.run(c.status, c.line+" --json")
		u.same(logWithJSON, log)
		got := u.json(c.status, c.line)["error"].(object)
		u.contains(log, "chancery: "+got["message"].(string))
		delete(got, "message")
		u.same(object{c.line: got}, object{c.line: c.want})
	}
}

func TestAnErrorAfterAResultJoinsItsObject(t *testing.T) {
	u := newUser(t)
	u.write("d.csv", "load\n1\n2\n")
	result := u.json(1, "inspect d.csv --verify")
	u.same(result["rows"], 2.0)
	u.contains(result["error"].(object)["message"].(string), "no manifest")
	u.same(u.json(3, "run fishing -n 500 --fresh 100 --risk 0.01")["error"], nil)
}
