package catalogs

import (
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Xumm returns the one event type of a Xumm (Xaman) sign-request callback.
func Xumm() []pipeline.EventType {
	request := text("payload_uuidv4", noUUID)
	return []pipeline.EventType{
		eventType("sign_request.resolved", "A user signed or rejected a sign request.",
			object("meta",
				text("url", "https://example.com/webhook"), text("application_uuidv4", noUUID), request,
				boolean("opened_by_deeplink", false).nullable()),
			object("custom_meta",
				text("identifier", "sample").nullable(), object("blob").or("array", "string").null(), text("instruction", "").null()),
			object("payloadResponse",
				request, text("reference_call_uuidv4", noUUID), boolean("signed", false), boolean("user_token", true),
				object("return_url", text("app", "").null(), text("web", "").null()),
				text("txid", strings.Repeat("0", 64)).nullable()),
			object("userToken",
				text("user_token", noUUID), integer("token_issued", 1705320000), integer("token_expiration", 1707912000)).nullable()),
	}
}
