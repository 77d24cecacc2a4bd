package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chancery-opt/chancery/internal/testkit"
)

// onCluster needs the cluster that scripts/slurm starts, whose arrays hold four tasks.
func onCluster(t *testing.T) user {
	if os.Getenv("CHANCERY_TEST_SLURM") == "" {
		t.Skip("this needs a Slurm cluster: run scripts/slurm go test -run Slurm ./cmd/chancery")
	}
	u := user{t, filepath.Join(t.TempDir(), `it's 100%A "a" $(touch x) folder`)}
	if err := os.Mkdir(u.dir, 0o777); err != nil {
		t.Fatal(err)
	}
	return u
}

func TestSlurmGivesTheOneMachineResult(t *testing.T) {
	u := onCluster(t)
	const odd = "a b'; `touch y`"
	u.run(0, "sample gas --set spread=1.5 -n 9000 -o whole.arrow")
	u.run(0, "sample gas --set spread=1.5 -n 9000 --slurm --shards 6 --sbatch=--time=5 -o", odd)
	u.same(len(testkit.Must(os.ReadDir(filepath.Join(u.dir, odd, "_slurm")))), 6+1) // the logs, and the script
	u.same(u.json(0, "solve gas -o s.json --data", odd)["decisions"], u.json(0, "solve gas --data whole.arrow")["decisions"])
	for _, line := range []string{"validate gas --solution s.json -n 50000", "study frontier gas --risks 0.12345678,0.2 --replications 3 -n 500 --fresh 999"} {
		u.same(u.json(0, line+" --slurm --shards 2 --out cluster-"+line[:5]), u.json(0, line))
	}
	u.example("capacity")
	u.run(0, "run capacity.toml -n 200 --fresh 200 -o plants")
	recourse := "validate capacity.toml --solution plants/solution.json -n 9000"
	u.same(u.json(0, recourse+" --slurm --shards 2 --out cluster-recourse"), u.json(0, recourse))
	_, log := u.run(1, "sample gas -n 9 -o d --slurm --sbatch=--partition=nowhere")
	u.contains(log, "sbatch refused", "partition")
}

func TestSlurmRedoesOnlyWhatFailedOrWasCancelled(t *testing.T) {
	u := onCluster(t)
	const line = "sample gas -n 90 -o d --slurm --shards 3"
	blocked := filepath.Join(u.dir, "d", "shard-000001-of-000003.arrow")
	_ = os.MkdirAll(blocked, 0o777)
	_, log := u.run(1, line)
	u.contains(log, "1 of 3 shards failed", "shard 1/3", "not an ordinary file")
	_ = os.Remove(blocked)

	go func() {
		for len(testkit.Must(exec.Command("squeue", "-h", "--name=held").Output())) == 0 {
			time.Sleep(50 * time.Millisecond)
		}
		_ = exec.Command("scancel", "--name=held").Run()
	}()
	_, log = u.run(1, line+" --sbatch=--hold --sbatch=--job-name=held")
	u.contains(log, "Submitted 1 of 3", "cancelled")
	u.run(0, line)
	if _, log = u.run(0, line); strings.Contains(log, "Submitted") {
		t.Fatal(log)
	}
	u.run(0, "inspect d --verify")
}

func TestSlurmJobsEndWithCtrlC(t *testing.T) {
	u := onCluster(t)
	queued := func() bool { return len(testkit.Must(exec.Command("squeue", "-h", "--name=waiting").Output())) > 0 }
	c, _ := u.start("sample gas -n 90 -o d --slurm --shards 2 --sbatch=--hold --sbatch=--job-name=waiting")
	for !queued() {
		time.Sleep(50 * time.Millisecond)
	}
	_, _ = c.Process.Signal(os.Interrupt), c.Wait()
	u.same(queued(), false)
}
