package protocol_test

import (
	"flag"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/hashicorp/go-plugin"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/xrnotifyd/xrnotify/plugins/internal/protocol"
	"github.com/xrnotifyd/xrnotify/plugins/internal/sinkv1"
)

const recordPath = "testdata/v1.contract"

var extend = flag.Bool("extend", false, "add what is new to "+recordPath)

// promises lists what a compiled plugin depends on: where each stands, and its
// declaration as sink.proto has it.
func promises() [][2]string {
	h, file := protocol.Handshake, sinkv1.File_xrnotify_sink_v1_sink_proto
	list := [][2]string{{"handshake", fmt.Sprintf("core %d, version %d, %s=%s, health of %q",
		plugin.CoreProtocolVersion, h.ProtocolVersion, h.MagicCookieKey, h.MagicCookieValue, plugin.GRPCServiceName)}}
	for i := range file.Services().Len() {
		service := file.Services().Get(i)
		for j := range service.Methods().Len() {
			m := service.Methods().Get(j)
			stream := map[bool]string{true: "stream "}
			list = append(list, [2]string{string(service.FullName()), fmt.Sprintf("rpc %s(%s%s) returns (%s%s);",
				m.Name(), stream[m.IsStreamingClient()], m.Input().Name(), stream[m.IsStreamingServer()], m.Output().Name())})
		}
	}
	for i := range file.Messages().Len() {
		message := file.Messages().Get(i)
		for j := range message.Fields().Len() {
			list = append(list, [2]string{string(message.FullName()), declaration(message.Fields().Get(j))})
		}
	}
	return list
}

func declaration(f protoreflect.FieldDescriptor) string {
	kind := f.Kind().String()
	if f.Message() != nil {
		kind = strings.TrimPrefix(string(f.Message().FullName()), "xrnotify.sink.v1.")
	}
	switch {
	case f.IsList():
		kind = "repeated " + kind
	case f.HasOptionalKeyword():
		kind = "optional " + kind
	case f.ContainingOneof() != nil:
		kind = "oneof " + kind
	}
	return fmt.Sprintf("%s %s = %d;", kind, f.Name(), f.Number())
}

func TestVersion1OnlyGains(t *testing.T) {
	record, err := os.ReadFile(recordPath)
	if err != nil {
		t.Fatal(err)
	}
	var now []string
	for _, p := range promises() {
		now = append(now, p[0]+": "+p[1])
	}
	for promised := range strings.Lines(string(record)) {
		if promised = strings.TrimSpace(promised); !slices.Contains(now, promised) {
			t.Errorf("plugins already built depend on this, which has changed or gone: %s", promised)
		}
	}
	if *extend && !t.Failed() {
		if err := os.WriteFile(recordPath, []byte(strings.Join(now, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

func TestTheGeneratedCodeIsThatOfTheProtoFile(t *testing.T) {
	source, err := os.ReadFile("../../proto/xrnotify/sink/v1/sink.proto")
	if err != nil {
		t.Fatal(err)
	}
	var written, generated []string
	var pkg, scope string
	for _, m := range regexp.MustCompile(`(?m)^package (.+);|^(?:service|message) (\w+)|^ +([^/ ].*;)`).FindAllStringSubmatch(string(source), -1) {
		switch {
		case m[1] != "":
			pkg = m[1]
		case m[2] != "":
			scope = pkg + "." + m[2]
		default:
			written = append(written, scope+": "+m[3])
		}
	}
	for _, p := range promises()[1:] {
		generated = append(generated, p[0]+": "+p[1])
	}
	if !slices.Equal(written, generated) {
		t.Errorf("run go generate ./plugins/...\nsink.proto: %q\n generated: %q", written, generated)
	}
}
