//go:build !unix

package storagetest

import (
	"errors"
	"os/exec"
)

var errNotUnix = errors.New("a throwaway PostgreSQL needs a Unix system: name a server in " + serverVariable)

type account struct{}

func handOver(string) (account, error) { return account{}, errNotUnix }

func (account) command(program string, args ...string) *exec.Cmd {
	return exec.Command(program, args...)
}

func unsupported(int) error { return errNotUnix }

var shutDown, quit, killAll, freezeAll, thawAll = unsupported, unsupported, unsupported, unsupported, unsupported
