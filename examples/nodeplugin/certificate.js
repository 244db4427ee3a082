// Node can make a key but not a certificate, so this writes the least X.509 that will do.
const { generateKeyPairSync, sign, X509Certificate } = require('node:crypto');

// der is one ASN.1 value, of under 64 KiB.
function der(tag, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const { length } = body;
  const size = length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Buffer.from([tag, ...size, ...body]);
}
const sequence = (...parts) => der(0x30, ...parts);

const ED25519 = der(0x06, [43, 101, 112]);
const COMMON_NAME = der(0x06, [85, 4, 3]);
const SUBJECT_ALT_NAME = der(0x06, [85, 29, 17]);

exports.selfSigned = function (host) {
  const { publicKey, privateKey } = generateKeyPairSync('ed25519');
  const name = sequence(der(0x31, sequence(COMMON_NAME, der(0x0c, host))));
  const body = sequence(
    der(0xa0, der(0x02, [2])), // version 3
    der(0x02, [1]), // serial number
    sequence(ED25519),
    name, // issuer
    sequence(der(0x17, '000101000000Z'), der(0x18, '99991231235959Z')), // valid for as long as the key lives
    name, // subject
    publicKey.export({ type: 'spki', format: 'der' }),
    der(0xa3, sequence(sequence(SUBJECT_ALT_NAME, der(0x04, sequence(der(0x82, host)))))),
  );
  const signed = sequence(body, sequence(ED25519), der(0x03, [0], sign(null, body, privateKey)));
  return { key: privateKey.export({ type: 'pkcs8', format: 'pem' }), certificate: new X509Certificate(signed) };
};
