//go:build !linux

package pipeline

import "os"

func startWriteback(*os.File) {}
