package pipeline

import (
	"context"
	"slices"

	"go.uber.org/fx"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/engine"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

// Classifiers is all of a pipeline's classifiers, in order, as [Module] provides them.
type Classifiers []Classifier

// Sinks is all of a pipeline's sinks, by name, as [Module] provides them.
type Sinks map[string]Sink

// Options is for options that depend on other parts of an fx application. If
// the application provides it, [Module] applies it after its own arguments.
type Options []Option

// Module is the pipeline as an fx module. It provides [*Pipeline], which starts
// and stops with the application, and shuts the application down with exit code
// 1 if it cannot go on.
//
// It also provides each stage, as the options set it, for fx.Decorate or
// fx.Replace to swap: [Store], [Source], [Classifiers], [Router], [Sinks] and
// [retry.Policy].
func Module(opts ...Option) fx.Option {
	return fx.Module("xrnotify",
		fx.Provide(
			func(in provided) (*config, error) { return newConfig(slices.Concat(opts, in.Options)) },
			func(c *config) (Store, Source, Classifiers, Router, Sinks, retry.Policy) {
				return c.store, c.source, c.classifiers, c.router, c.sinks, c.policy
			},
			assemble,
			func(d engine.Duties) *Pipeline { return &Pipeline{engine.New(d)} },
		),
		engine.Parts,
		fx.Invoke(func(lifecycle fx.Lifecycle, app fx.Shutdowner, p *Pipeline) {
			lifecycle.Append(p.e.Hook(func(err error) {
				p.e.Log.Error("the pipeline cannot go on", "error", err)
				_ = app.Shutdown(fx.ExitCode(1)) // it fails only if a shutdown is under way
			}))
		}),
	)
}

type provided struct {
	fx.In
	Options Options `optional:"true"`
}

// assemble takes the stages back from the container, which may have swapped them.
func assemble(c *config, store Store, source Source, classifiers Classifiers, router Router, sinks Sinks, policy retry.Policy) (*engine.Checked, error) {
	c.stages = stages{store, source, classifiers, router, sinks, policy}
	return c.check(context.Background())
}
