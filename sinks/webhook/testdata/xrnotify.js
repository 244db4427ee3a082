const { createHmac } = require('node:crypto');
const { same } = require('./same');

module.exports = function verify(headers, rawBody, secret) {
  const mac = createHmac('sha256', secret).update(rawBody).digest('hex');
  if (!same(headers['x-xrnotify-signature'], `sha256=${mac}`)) return null;
  const event = JSON.parse(rawBody);
  return { key: event.event_id, data: event.payload };
};
