package worker

import (
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// release gives back the pages of a plugin that are only copies of its file. Most are
// its own copies of packages that the worker has already, and are never read again.
func release(plugin string) {
	mappings, _ := os.ReadFile("/proc/self/smaps")
	var from, to uintptr
	for line := range strings.Lines(string(mappings)) {
		if strings.HasSuffix(line, plugin+"\n") {
			_, _ = fmt.Sscanf(line, "%x-%x", &from, &to)
		} else if from != 0 && strings.HasPrefix(line, "Anonymous:") {
			if strings.Fields(line)[1] == "0" && readOnly(string(mappings), from) {
				_, _, _ = unix.Syscall(unix.SYS_MADVISE, from, to-from, unix.MADV_DONTNEED)
			}
			from = 0
		}
	}
}

func readOnly(mappings string, from uintptr) bool {
	_, rest, _ := strings.Cut(mappings, fmt.Sprintf("\n%x-", from))
	fields := strings.Fields(rest[:min(len(rest), 40)])
	return len(fields) > 1 && !strings.Contains(fields[1], "w")
}
