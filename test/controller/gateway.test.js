import { expect, test } from 'vitest';
import { Gateway } from '../../src/controller/gateway.js';
import { chain, refusal, startWorkflow } from '../support/workflows.js';

const patient = { signal: new AbortController().signal };
const gone = { signal: AbortSignal.abort(new Error('hung up')) };

async function inRounds() {
  const { run } = await startWorkflow({ ...chain(), members: { Execution: 'Exchange' } });
  return { run, gateway: new Gateway(run) };
}

test('a client that gives up its reads cannot pile up rounds', async () => {
  const { run, gateway } = await inRounds();
  await run.pause();
  await gateway.write('In', 'first', patient);
  await expect(gateway.read('Out', gone)).rejects.toThrow('hung up');
  await expect(gateway.write('In', 'second', gone)).rejects.toThrow('hung up');
  await run.resume();
  await gateway.write('In', 'third', patient);
  expect(await gateway.read('Out', patient)).toBe('third');
});

test('a failed run takes no input, and a read that was given up leaves no rejection behind', async () => {
  const { run, gateway } = await inRounds();
  run.abort();
  await expect(gateway.write('In', 'text', patient)).rejects.toEqual(refusal('WorkflowStopped'));
  await expect(gateway.read('Out', gone)).rejects.toThrow('hung up');
});
