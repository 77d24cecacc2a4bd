package main

import (
	"strings"
	"testing"
)

func TestALimitOnMemoryGivesAnAnswerOrAMessage(t *testing.T) {
	u := userWith(t, "files/commented-row")
	const limited = `ulimit -v 2000000; "$0" `
	u.contains(u.shell(limited+"solve problem.toml --data d.csv"), "2.5", "status 0")
	u.contains(u.shell(limited+"solve problem.toml --data absent.csv"), "absent.csv", "status 1")
	u.contains(u.shell(limited+"solve"), "PROBLEM is missing", "status 2")
	// A study keeps its scenarios in memory, and these take 3.2 GB.
	u.write("wide.toml", "minimize = \"(x - sum(v))^2\"\n[decisions]\nx = {}\n[random]\nv = { size = 100, draw = \"normal(0, 1)\" }\n")
	log := u.shell(limited + "study size wide.toml --sizes 4000000 --replications 2")
	if u.contains(log, "memory", "status 1"); strings.Contains(log, "goroutine") {
		t.Fatal(log)
	}
}
