import * as assert from 'uvu/assert';
import { toJson } from '../../supervisor/control/json.ts';
import { maskConfig } from '../../supervisor/control/mask.ts';
import { suite } from '../support/suite.js';

const test = suite('values that leave through the control socket');

test('whatever can be cloned becomes JSON', () => {
  const shared = { n: 1 };
  const value = {
    big: 2n ** 70n,
    bytes: Buffer.from('abc').subarray(1),
    floats: new Float64Array([1.5, Number.NaN]),
    byName: new Map([['a', new Set([1n])]]),
    byNumber: new Map([[1, undefined]]),
    date: new Date(0),
    error: Object.assign(new TypeError('bad'), { code: 'E' }),
    twice: [shared, shared],
    missing: undefined,
  };
  value.self = value;
  assert.equal(JSON.parse(JSON.stringify(toJson(value))), {
    big: '1180591620717411303424',
    bytes: 'YmM=',
    floats: [1.5, 'NaN'],
    byName: { a: ['1'] },
    byNumber: [[1, null]],
    date: '1970-01-01T00:00:00.000Z',
    error: { name: 'TypeError', message: 'bad', code: 'E' },
    twice: [{ n: 1 }, { n: 1 }],
    self: '[Circular]',
  });
});

test('secrets are masked by key, by origin and inside URLs', () => {
  const report = maskConfig(
    {
      name: 'db',
      value: {
        dbPassword: 'hunter2',
        nested: [{ api_key: 'hunter2', pin: 'hunter2' }],
        certificate: { pem: 'hunter2' },
        urls: ['postgres://me:hunter2@x@db:5432/shop', 'redis://:hunter2@cache', 'nats://hunter2@bus'],
        hook: 'https://h:8080/a@b?access_token=hunter2&page=2',
        maxTokens: 5,
      },
      origins: [
        { path: ['certificate'], from: 'svc.yaml:1:1', secret: true },
        { path: ['maxTokens'], from: 'https://me:hunter2@config/app' },
      ],
    },
    ['pin'],
  );
  assert.not.match(JSON.stringify(report), 'hunter2');
  assert.is(report.value.urls[0], 'postgres://me:[redacted]@db:5432/shop');
  assert.is(report.value.hook, 'https://h:8080/a@b?access_token=[redacted]&page=2');
  assert.is(report.value.maxTokens, 5);
});

test.run();
