package highs

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// OldestMinor is the oldest version 1.x that is accepted. The callbacks that let Ctrl-C through have not changed since.
const OldestMinor = 7

// Install gets HiGHS with the first package manager that is there and succeeds, unless a library that fits is found already.
func Install(ctx context.Context, log io.Writer) (*Library, error) {
	if l, err := Find(); err == nil {
		return l, nil
	} else if Chosen() {
		return nil, fmt.Errorf("%s is set, and names no library that fits; an installed one would not be used, so unset it first", pathVariable)
	}
	home := Home()
	var failures []error
	for _, tool := range []string{"micromamba", "mamba", "conda", "brew"} {
		arguments := []string{"create", "--yes", "--quiet", "--prefix", home, "--override-channels", "--channel", "conda-forge", fmt.Sprintf("highs>=1.%d,<2", OldestMinor)}
		if _, err := exec.LookPath(tool); err != nil {
			continue
		} else if tool == "brew" {
			arguments = []string{"install", "highs"}
		} else if home == "" {
			return nil, errors.New("there is no cache folder to install into: set HOME or XDG_CACHE_HOME")
		} else if err := errors.Join(os.RemoveAll(home), os.MkdirAll(filepath.Dir(home), 0o777)); err != nil {
			return nil, err
		}
		fmt.Fprintln(log, tool, strings.Join(arguments, " "))
		command := exec.CommandContext(ctx, tool, arguments...)
		command.Stdout, command.Stderr = log, log
		if err := command.Run(); ctx.Err() != nil {
			return nil, ctx.Err()
		} else if err != nil {
			failures = append(failures, fmt.Errorf("%s could not install HiGHS: %w", tool, err))
		} else if l, err := Find(); err != nil {
			failures = append(failures, fmt.Errorf("%s has run, but %w", tool, err))
		} else {
			return l, nil
		}
	}
	if failures == nil {
		return nil, fmt.Errorf("installing HiGHS takes one of micromamba, mamba, conda and brew, and none is on the PATH; or set %s to a libhighs of your own", pathVariable)
	}
	return nil, errors.Join(failures...)
}
