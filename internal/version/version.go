// Package version knows which Chancery is running.
package version

import (
	"cmp"
	"os"
	"runtime/debug"
	"sync"
)

const module = "github.com/chancery-opt/chancery"

// Variable passes the version from the kernel to its worker, which is built from the kernel's source.
const Variable = "CHANCERY_KERNEL_VERSION"

// release is set by scripts/release.
var release string

// String is that of the release or of the module, or else "(devel)".
var String = sync.OnceValue(func() string { return cmp.Or(release, os.Getenv(Variable), ofModule(), "(devel)") })

func ofModule() string {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return ""
	}
	for _, m := range append(info.Deps, &info.Main) {
		if m.Path == module {
			return m.Version
		}
	}
	return ""
}
