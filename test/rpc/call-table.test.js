import fc from 'fast-check';
import * as assert from 'uvu/assert';
import { CallTable } from '../../supervisor/rpc/call-table.ts';
import { suite } from '../support/suite.js';

const test = suite('the table of calls');

test('holds what a Map would, also when ids share a slot', () => {
  const ids = fc.oneof(
    fc.nat(40),
    fc.nat(12).map((n) => n * 64),
  );
  const property = fc.property(fc.array(fc.tuple(fc.boolean(), ids), { size: 'large' }), (steps) => {
    const [table, model] = [new CallTable(), new Map()];
    for (const [adds, id] of steps) {
      if (!adds) {
        table.delete(id);
        model.delete(id);
      } else if (!model.has(id)) table.add(model.set(id, { id }).get(id));
      assert.is(table.size, model.size);
    }
    for (const [, id] of steps) assert.is(table.get(id), model.get(id));
    assert.equal(
      [...table.values()],
      [...model.values()].sort((a, b) => a.id - b.id),
    );
  });
  fc.assert(property, { seed: 7, numRuns: 300 });
});

test.run();
