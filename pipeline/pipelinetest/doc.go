// Package pipelinetest helps to test stages, and the hosts that use them.
//
// [Recorder] is a sink that remembers what it gets. [TestSource], [TestSink] and
// [TestStore] are conformance suites: every source, sink and store of this module
// passes them, and yours can run them too.
package pipelinetest
