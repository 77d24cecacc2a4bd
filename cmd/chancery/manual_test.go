package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
)

var fenced = regexp.MustCompile("(?ms)^```(\\w+)(?: name=(\\S+)| (engine))?\n(.*?)^```")

// follow saves a page's named blocks and runs its shell blocks, in order. One marked "engine" needs that.
func (u user) follow(page string, withSlurm bool) {
	bin := u.TempDir()
	if err := os.Symlink(self, filepath.Join(bin, "chancery")); err != nil {
		u.Fatal(err)
	}
	for _, block := range fenced.FindAllStringSubmatch(string(testkit.Must(os.ReadFile(page))), -1) {
		if language, name, text := block[1], block[2], block[4]; name != "" {
			u.write(name, text)
		} else if language == "sh" && (withSlurm || !strings.Contains(text, "--slurm")) {
			if block[3] != "" {
				testkit.Engine(u)
			}
			if output, err := u.command("sh", "-ec", `PATH="$0:$PATH"`+"\n"+text, bin).CombinedOutput(); err != nil {
				u.Fatalf("%s%v\n%s", text, err, output)
			}
		}
	}
}

func TestTheManualsExamples(t *testing.T) {
	for _, page := range testkit.Must(filepath.Glob("../../docs/*.md")) {
		t.Run(filepath.Base(page), func(t *testing.T) { newUser(t).follow(page, false) })
	}
}

func TestSlurmInTheManual(t *testing.T) { onCluster(t).follow("../../docs/cluster.md", true) }
