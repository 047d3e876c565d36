import { expect, test } from 'vitest';
import { changed, expectRefused, load, named, PIPELINE } from './files.js';

const TRIM = 'one/aim.json';

test("a module's restarts, timing, resources and queues are read from its own file", () => {
  const files = changed(PIPELINE, (top, { [TRIM]: trim }) => {
    Object.assign(top, { RestartLimit: 9, ResourcePolicies: [{ Name: 'Memory', Maximum: '2 GB' }] });
    Object.assign(trim, { RestartLimit: 2, Period: 40, Deadline: 0.5 });
    trim.ResourcePolicies = [{ Name: 'CPU:Number', Minimum: 1, Maximum: '' }];
    Object.assign(trim.Ports[0], { Depth: 3, Overflow: 'DropOldest', MaxAge: 250 });
  });
  expect(load(files)).toMatchObject({
    execution: 'Continuous',
    resources: [{ name: 'Memory', maximum: '2 GB' }],
    modules: [
      {
        restartLimit: 2,
        periodMs: 40,
        deadlineMs: 0.5,
        resources: [{ name: 'CPU:Number', minimum: '1', maximum: undefined }],
        inputs: [{ depth: 3, overflow: 'DropOldest', maxAgeMs: 250 }],
      },
      { restartLimit: 0, resources: [], inputs: [{ depth: 16, overflow: 'Block' }] },
    ],
  });
});

test('OnDegraded is that of the nearest composite that states it, and Execution that of the outermost', () => {
  const ports = [{ Text: 'string' }, { Text: 'string' }];
  const nested = (inner) =>
    load(
      changed(PIPELINE, (top, files) => {
        Object.assign(top, { OnDegraded: 'StopAIM', Execution: 'Exchange' });
        const lines = ['.Text > C.Text', 'C.Text > .Text'];
        files[TRIM] = { ...named('Trim', ...ports, { C: 'Cut' }, lines), ...inner };
        files['cut/aim.json'] = { ...named('Cut', ...ports), OnDegraded: 'StopModule' };
      }),
    );
  expect(nested({}).modules).toMatchObject([{ onDegraded: 'StopAIM' }, { onDegraded: 'StopAIM' }]);
  expect(nested({ OnDegraded: 'Continue', Execution: 'Continuous' })).toMatchObject({
    execution: 'Exchange',
    modules: [{ onDegraded: 'Continue' }, { onDegraded: 'StopAIM' }],
  });
});

test.each([
  ['Execution', 'Batch'],
  ['OnDegraded', 'Retry'],
  ['RestartLimit', -1],
  ['RestartLimit', 101],
  ['Period', 0],
  ['Deadline', '1s'],
])('refuses the %s %s', (member, value) => {
  expectRefused(PIPELINE, (top) => Object.assign(top, { [member]: value }), member);
});

test.each([
  ['Depth', 0],
  ['Overflow', 'Drop'],
  ['MaxAge', 0],
])("refuses a port's %s of %s", (member, value) => {
  expectRefused(PIPELINE, (top) => Object.assign(top.Ports[0], { [member]: value }), member);
});
