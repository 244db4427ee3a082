package api_test

import (
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
)

func TestMain(m *testing.M) {
	rig.Crowd()
	m.Run()
}
