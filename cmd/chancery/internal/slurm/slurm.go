// Package slurm runs the shards of a command as Slurm job arrays, through sbatch.
package slurm

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/chancery-opt/chancery/internal/atomicfile"
)

// A Job is a command that takes --shard i/N, and leaves something behind for each shard.
type Job struct {
	Program string
	// Command and Arguments go before and after the flag.
	Command, Arguments []string
	Shards             int
	// Done reports whether a shard's result is there. That, and no exit code, says
	// that it succeeded: sbatch reports just the highest code of an array.
	Done    func(shard int) (bool, error)
	Dir     string   // for scripts and logs
	Options []string // for sbatch
	Say     func(string)
}

// Run submits the shards that are not done, and waits for them. The end of ctx cancels them.
func (j Job) Run(ctx context.Context) error {
	missing, err := j.missing()
	if err != nil || len(missing) == 0 {
		return err
	}
	if _, err := exec.LookPath("sbatch"); err != nil {
		return errors.New("--slurm needs the command sbatch, which is not on the PATH: run it on a login node, or leave --slurm out")
	}
	if err := checkOptions(j.Options); err != nil {
		return err
	}
	j.Dir, err = filepath.Abs(j.Dir)
	if err != nil {
		return err
	}
	if strings.Contains(j.Program, "go-build") { // go run keeps it where other nodes cannot see
		j.Program, err = j.copyProgram()
		if err != nil {
			return err
		}
		defer os.Remove(j.Program)
	}
	limit, err := arrayLimit(ctx)
	if err != nil {
		return err
	}
	logs := map[int]string{}
	for shards := range slices.Chunk(missing, limit) { // in turn, to stay within limits on queued jobs
		id, err := j.submit(ctx, shards)
		if err != nil {
			return err
		}
		for task, shard := range shards {
			logs[shard] = filepath.Join(j.Dir, fmt.Sprintf("%s_%d.log", id, task))
		}
	}
	missing, err = j.missing()
	if err != nil || len(missing) == 0 {
		return err
	}
	text := fmt.Sprintf("%d of %d shards failed or were cancelled; the same command redoes only those", len(missing), j.Shards)
	for _, shard := range missing[:min(len(missing), 10)] {
		text += fmt.Sprintf("\n  shard %d/%d: %s", shard, j.Shards, lastWords(logs[shard]))
	}
	return errors.New(text)
}

func (j Job) missing() (shards []int, err error) {
	for shard := range j.Shards {
		if done, err := j.Done(shard); err != nil {
			return nil, err
		} else if !done {
			shards = append(shards, shard)
		}
	}
	return shards, nil
}

func checkOptions(options []string) error {
	for _, option := range options {
		name, _, _ := strings.Cut(option, "=")
		if !strings.HasPrefix(option, "-") {
			return fmt.Errorf("the sbatch option %q does not start with a dash: write it as in --sbatch=--time=10", option)
		} else if name == "--array" || name == "--wrap" || strings.HasPrefix(name, "-a") {
			return fmt.Errorf("the sbatch option %s is Chancery's to set: --shards gives the size of the array", name)
		}
	}
	return nil
}

func (j Job) copyProgram() (string, error) {
	binary, err := os.ReadFile(j.Program)
	path := filepath.Join(j.Dir, fmt.Sprint("chancery-", os.Getpid()))
	if err == nil {
		err = atomicfile.WriteBytes(path, binary)
	}
	if err != nil {
		return "", err
	}
	return path, os.Chmod(path, 0o755)
}

// arrayLimit is the most tasks in an array. Indices must be below MaxArraySize, which is 1001 by default.
func arrayLimit(ctx context.Context) (int, error) {
	config, _ := exec.CommandContext(ctx, "scontrol", "show", "config").Output()
	limit := 1001
	for i, match := range regexp.MustCompile(`(?:MaxArraySize\s*= |max_array_tasks=)(\d+)`).FindAllSubmatch(config, -1) {
		if value, _ := strconv.Atoi(string(match[1])); i == 0 || value < limit {
			limit = value
		}
	}
	if limit == 0 {
		return 0, errors.New("this cluster has job arrays turned off (MaxArraySize is 0)")
	}
	return limit, nil
}

func quote(word string) string { return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'" }

// script maps array indices from 0 to the shards, whose own numbers may exceed the cluster's limit.
func (j Job) script(dir string, shards []int) string {
	words := func(list []string) (text string) {
		for _, word := range list {
			text += " " + quote(word)
		}
		return text
	}
	return fmt.Sprintf("#!/bin/sh\nset -e\nset -- %s\nshift \"$SLURM_ARRAY_TASK_ID\"\ncd %s\nexec %s%s --shard \"$1/%d\"%s\n",
		strings.Trim(fmt.Sprint(shards), "[]"), quote(dir), quote(j.Program), words(j.Command), j.Shards, words(j.Arguments))
}

// patience is how long sbatch has, after Ctrl-C, to name the job that is to be cancelled.
const patience = 10 * time.Second

// submit runs one array to its end, and returns its number, if sbatch has given that.
func (j Job) submit(ctx context.Context, shards []int) (string, error) {
	here, err := os.Getwd()
	if err != nil {
		return "", err
	}
	script := filepath.Join(j.Dir, "job.sh")
	if err := atomicfile.WriteBytes(script, []byte(j.script(here, shards))); err != nil {
		return "", err
	}
	// Slurm expands % in the whole path of a log, unless it is doubled.
	log := filepath.Join(strings.ReplaceAll(j.Dir, "%", "%%"), "%A_%a.log")
	if strings.Contains(j.Dir, `\`) { // and it expands nothing after a backslash
		log = os.DevNull
	}
	// A quiet sbatch would not give the job's number, which Ctrl-C needs. Nothing that it prints is shown anyway.
	options := slices.DeleteFunc(slices.Clone(j.Options), func(option string) bool { return option == "--quiet" || option == "-Q" })
	array := fmt.Sprintf("--array=0-%d", len(shards)-1)
	arguments := slices.Concat([]string{"--job-name=chancery", "--output=" + log}, options, []string{"--parsable", "--wait", array, script})
	var complaints bytes.Buffer
	sbatch := exec.Command("sbatch", arguments...)
	sbatch.Stderr, sbatch.SysProcAttr = &complaints, &syscall.SysProcAttr{Setpgid: true} // Ctrl-C is ours to handle
	output, err := sbatch.StdoutPipe()
	if err == nil {
		err = sbatch.Start()
	}
	if err != nil {
		return "", err
	}
	stopWaiting := context.AfterFunc(ctx, func() { // for a number that may never come
		time.Sleep(patience)
		_ = sbatch.Process.Kill()
		output.Close()
	})
	id, cluster, rest := readJobNumber(output)
	stopWaiting()
	if id == "" {
		if err := sbatch.Wait(); err == nil || ctx.Err() != nil {
			return "", ctx.Err() // it ran in silence, and the shards will tell how
		}
		return "", fmt.Errorf("sbatch refused the job: %s", strings.Join(strings.Fields(complaints.String()+rest), " "))
	}
	j.Say(fmt.Sprintf("Submitted %d of %d shards as job %s; logs go to %s.", len(shards), j.Shards, id, j.Dir))
	defer context.AfterFunc(ctx, func() {
		cancel := exec.Command("scancel", id)
		if cluster != "" {
			cancel.Args = append(cancel.Args, "--clusters="+cluster)
		}
		_ = cancel.Run()
		_ = sbatch.Process.Kill()
	})()
	_ = sbatch.Wait()
	return id, ctx.Err()
}

// readJobNumber passes over what a site's wrapper prints first, and returns that as rest. id is empty if no number comes.
func readJobNumber(output io.Reader) (id, cluster, rest string) {
	lines := bufio.NewScanner(output)
	for lines.Scan() {
		id, cluster, _ = strings.Cut(strings.TrimSpace(lines.Text()), ";")
		if _, err := strconv.Atoi(id); err == nil {
			return id, cluster, rest
		}
		rest += " " + lines.Text()
	}
	return "", "", rest
}

func lastWords(log string) string {
	text, err := os.ReadFile(log)
	if err != nil {
		return "it left no log, as when it is cancelled before it starts"
	}
	lines := strings.Split(strings.TrimSpace(string(text)), "\n")
	return fmt.Sprintf("%s (%s)", lines[len(lines)-1], log)
}
