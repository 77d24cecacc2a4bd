// Package heap prepares the heap of a short command, in which page faults and
// collections would otherwise take a third of the time. A program imports it for
// this effect; it has few imports, so that it runs before the large libraries start.
package heap

import (
	"os"
	"runtime"
	"runtime/debug"

	_ "github.com/chancery-opt/chancery/cmd/chancery/internal/heap/pages"
)

// quietBytes may be allocated before the first collection.
const quietBytes = 64 << 20

func init() {
	if os.Getenv("GOGC") != "" {
		return
	}
	usual := debug.SetGCPercent(100 * quietBytes / (4 << 20)) // the least goal is 4 MB at 100 percent
	runtime.AddCleanup(new([64]byte), func(percent int) { debug.SetGCPercent(percent) }, usual)
}
