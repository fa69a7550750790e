// Command dist builds the release archives, the container images and their checksums. `make dist` runs it.
// One commit, toolchain and version always give the same bytes.
package main

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/bluetread/partnerauth/broker/internal/lab/rig"
)

var (
	allTargets  = []string{"linux/amd64", "linux/arm64", "darwin/amd64", "darwin/arm64", "windows/amd64", "windows/arm64"}
	goodVersion = regexp.MustCompile(`^[0-9A-Za-z][0-9A-Za-z.+-]*$`)
)

func main() {
	version := pflag.String("version", "", "version to stamp into the binaries (required)")
	targets := pflag.StringSlice("targets", allTargets, "systems to build for")
	out := pflag.String("out", "dist", "folder for the archives and SHA256SUMS")
	pflag.Parse()
	if err := release(*version, *targets, *out); err != nil {
		fmt.Fprintln(os.Stderr, "dist:", err)
		os.Exit(1)
	}
}

func release(version string, targets []string, out string) error {
	if !goodVersion.MatchString(version) {
		return fmt.Errorf("--version must be letters, digits and . + -, such as v1.2.0, not %q", version)
	}
	root, err := rig.Root()
	if err != nil {
		return err
	}
	if err := os.MkdirAll(out, 0o750); err != nil {
		return err
	}
	var sums []byte
	for _, target := range targets {
		files, err := buildTarget(root, version, target)
		if err != nil {
			return fmt.Errorf("%s: %w", target, err)
		}
		for _, name := range slices.Sorted(maps.Keys(files)) {
			if err := os.WriteFile(filepath.Join(out, name), files[name], 0o644); err != nil {
				return err
			}
			fmt.Println(filepath.Join(out, name))
			sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(files[name]), name)
		}
	}
	return os.WriteFile(filepath.Join(out, "SHA256SUMS"), sums, 0o644)
}

// buildTarget returns one system's files by their names.
func buildTarget(root, version, target string) (files map[string][]byte, err error) {
	system, architecture, _ := strings.Cut(target, "/")
	if system == "" || architecture == "" {
		return nil, errors.New("a target is a system and an architecture, such as linux/amd64")
	}
	staging, err := os.MkdirTemp("", "partnerauth-dist-")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(staging)) }()

	name := fmt.Sprintf("partnerauth_%s_%s_%s", version, system, architecture)
	folder := filepath.Join(staging, name)
	build := exec.Command("go", "build", "-trimpath", "-buildvcs=false", "-o", folder+string(filepath.Separator),
		"-ldflags", "-s -w -X "+rig.Module+"/broker/cli.version="+version, "./cmd/partnerauth", "./cmd/partnerauth-bench")
	build.Dir, build.Stderr = root, os.Stderr
	build.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+architecture)
	if err := build.Run(); err != nil {
		return nil, fmt.Errorf("go build: %w", err)
	}
	if err := addManual(root, folder); err != nil {
		return nil, err
	}
	files = map[string][]byte{}
	if system == "windows" {
		files[name+".zip"], err = zipped(os.DirFS(staging))
		return files, err
	}
	files[name+".tar.gz"], err = tarredAndCompressed(os.DirFS(staging))
	if err != nil || system != "linux" {
		return files, err
	}
	program, err := os.ReadFile(filepath.Join(folder, "partnerauth"))
	if err != nil {
		return nil, err
	}
	files[name+".oci.tar"], err = imageArchive(program, version, architecture)
	return files, err
}

func addManual(root, folder string) error {
	readme, err := os.ReadFile(filepath.Join(root, "README.md"))
	if err != nil {
		return err
	}
	return errors.Join(os.WriteFile(filepath.Join(folder, "README.md"), readme, 0o644),
		os.CopyFS(filepath.Join(folder, "docs"), os.DirFS(filepath.Join(root, "docs"))))
}
