package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/testkit"
)

// A block is a fenced one of the manual. After its language may come one of these marks:
//
//	name=FILE  it is saved under that name
//	engine     a shell block that needs the LP engine, or output that differs without it
//	excerpt    text that follows a shell block, and is not its output
type block struct {
	language, mark, text string
	adjoins              bool // no prose parts it from the block before
}

var fenced = regexp.MustCompile("(?ms)^```(\\w+) ?(\\S*)\n(.*?)^```")

func blocksOf(page string) (blocks []block) {
	text, end := string(testkit.Must(os.ReadFile(page))), 0
	for _, at := range fenced.FindAllStringSubmatchIndex(text, -1) {
		adjoins := strings.TrimSpace(text[end:at[0]]) == ""
		blocks = append(blocks, block{text[at[2]:at[3]], text[at[4]:at[5]], text[at[6]:at[7]], adjoins})
		end = at[1]
	}
	return blocks
}

// follow saves a page's named blocks and runs its shell blocks, in order. Text right below one is what that must print.
func (u user) follow(page string, withSlurm bool) {
	_, noEngine := highs.Find()
	printed := ""
	for _, b := range blocksOf(page) {
		name, isFile := strings.CutPrefix(b.mark, "name=")
		isOutput := b.language == "text" && b.adjoins && printed != "" && b.mark != "excerpt"
		if isOutput && (b.mark != "engine" || noEngine == nil) {
			u.shows(printed, b.text)
		}
		printed = ""
		if isFile {
			u.write(name, b.text)
		}
		if isFile || b.language != "sh" || !withSlurm && strings.Contains(b.text, "--slurm") {
			continue
		}
		if b.mark == "engine" {
			testkit.Engine(u)
		}
		printed = u.script(b.text)
	}
}

// script runs shell text that calls the command, and returns what it printed.
func (u user) script(text string) string {
	bin := u.TempDir()
	if err := os.Symlink(self, filepath.Join(bin, "chancery")); err != nil {
		u.Fatal(err)
	}
	output, err := u.command("sh", "-ec", `PATH="$0:$PATH"`+"\n"+text, bin).CombinedOutput()
	if err != nil {
		u.Fatalf("%s%v\n%s", text, err, output)
	}
	return "\n" + string(output)
}

// shows checks that each line of the manual is a line of the output, in order. Spacing is free, and … stands for any text.
func (u user) shows(output, manual string) {
	lines := strings.Split(output, "\n")
	for line := range strings.Lines(manual) {
		line = strings.Join(strings.Fields(line), " ")
		if line == "" {
			continue
		}
		pattern := regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(line), "…", ".*") + "$")
		for len(lines) > 0 && !pattern.MatchString(strings.Join(strings.Fields(lines[0]), " ")) {
			lines = lines[1:]
		}
		if len(lines) == 0 {
			u.Errorf("the manual shows\n%s\nand the command prints%s", line, output)
			return
		}
		lines = lines[1:]
	}
}

func TestTheManualsExamples(t *testing.T) {
	for _, page := range testkit.Must(filepath.Glob("../../docs/*.md")) {
		t.Run(filepath.Base(page), func(t *testing.T) { newUser(t).follow(page, false) })
	}
}

// The README's first two blocks are a problem file, and a command with all of its output.
func TestTheReadmesExample(t *testing.T) {
	u, blocks := newUser(t), blocksOf("../../README.md")
	u.write("bakery.toml", blocks[0].text)
	command, output, _ := strings.Cut(strings.TrimPrefix(blocks[1].text, "$ "), "\n")
	printed := strings.TrimSpace(u.script(command))
	u.shows(printed, output)
	u.same(strings.Count(printed, "\n"), strings.Count(strings.TrimSpace(output), "\n"))
}

func TestSlurmInTheManual(t *testing.T) { onCluster(t).follow("../../docs/cluster.md", true) }
