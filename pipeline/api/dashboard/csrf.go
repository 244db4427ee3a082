package dashboard

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// maxForm is the API's limit too. It has room for 100,000 accounts.
const maxForm = 8 << 20

// formToken returns what this browser's forms must carry. It derives from a
// random cookie and the session, so nodes need share no secret.
func (v *visit) formToken() string {
	seed := v.cookie(formCookie)
	if seed == "" {
		seed = rand.Text()
		v.setCookie(formCookie, seed, 0)
	}
	return v.tokenOf(seed)
}

func (v *visit) tokenOf(seed string) string {
	mac := hmac.New(sha256.New, []byte(seed))
	mac.Write([]byte(v.cookie(sessionCookie)))
	return hex.EncodeToString(mac.Sum(nil))
}

// acceptForm reads a POST that came from one of our own pages. The origin check
// stops those who can plant cookies, such as a neighbouring port; the token stops
// the clients that send no origin.
func (v *visit) acceptForm() error {
	if v.d.origins.Check(v.r) != nil {
		return refusal(pipeline.ErrForbidden, "this form was sent from another site")
	}
	v.r.Body = http.MaxBytesReader(v.w, v.r.Body, maxForm)
	if err := v.r.ParseForm(); err != nil {
		if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
			return refusal(pipeline.ErrTooLarge, fmt.Sprintf("a form can hold at most %d MiB", maxForm>>20))
		}
		return refusal(pipeline.ErrInvalid, "the form could not be read")
	}
	seed := v.cookie(formCookie)
	if seed == "" || !hmac.Equal([]byte(v.r.PostForm.Get("csrf")), []byte(v.tokenOf(seed))) {
		return refusal(pipeline.ErrForbidden, "this form has expired, or cookies are off: load its page again")
	}
	return nil
}
