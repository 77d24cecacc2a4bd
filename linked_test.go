package chancery_test

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
)

// Linking is most of a cell's time, so these packages must stay behind their seams, in the worker.
func TestACellLinksLittle(t *testing.T) {
	linked := strings.Fields(string(testkit.Must(exec.Command("go", "list", "-tags=chancery_cell", "-deps", ".").Output())))
	for _, name := range []string{"internal/job/work", "models/formula", "fit", "pipeline/internal/formats", "report/internal/plotting"} {
		if slices.Contains(linked, "github.com/chancery-opt/chancery/"+name) {
			t.Error("a cell links", name)
		}
	}
}
