package daemon

import (
	"github.com/xrnotifyd/xrnotify/classifiers/activity"
	"github.com/xrnotifyd/xrnotify/classifiers/balances"
	"github.com/xrnotifyd/xrnotify/classifiers/deposits"
	"github.com/xrnotifyd/xrnotify/classifiers/statements"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Classifiers returns the daemon's classifiers, in order.
func Classifiers() []pipeline.Classifier {
	return []pipeline.Classifier{xrplevents.New(), balances.New(), deposits.New(), statements.New(), activity.New()}
}
