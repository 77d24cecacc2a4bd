//go:build !linux

package formats

import "os"

func startWriteback(*os.File) {}

func makePages(*os.File, int64, int64) {}
