const { timingSafeEqual } = require('node:crypto');

exports.same = function (got, want) {
  const [a, b] = [Buffer.from(got ?? ''), Buffer.from(want)];
  return a.length === b.length && timingSafeEqual(a, b);
};
