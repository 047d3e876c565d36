import type { Command } from 'commander';
import type { InstanceSummary } from '../generated/types.js';
import { INSTANCE_STATES } from '../objects/states.js';
import { addExamples } from './help.js';
import { type DataFlags, dataCommand, withExistingAuthority } from './local-authority.js';
import { report, say, sayJson } from './output.js';
import { oneOf } from './values.js';

interface Flags extends DataFlags {
  readonly state?: string;
  readonly search?: string;
}

export function addInstanceCommands(program: Command): void {
  const instance = program.command('instance').description('list the instances, or show the history of one');
  dataCommand(instance, 'list', 'list the instances, one a line, in the order of their IDs')
    .option('--state <state>', INSTANCE_STATES.join(', '), oneOf(INSTANCE_STATES))
    .option('--search <text>', 'a part of the ID')
    .action(list);
  dataCommand(instance, 'show <id>', 'show an instance and its credentials, the newest first').action(show);
  addExamples(program, [
    'ptf instance list --state running --search fleet/',
    'ptf instance show fleet/worker-1',
  ]);
}

function list(flags: Flags): Promise<void> {
  const { state, search, json } = flags;
  return withExistingAuthority(flags, async (authority) => {
    let after: string | undefined;
    do {
      const page = await authority.instances.list({ state, search, after, limit: '1000' });
      for (const instance of page.instances) {
        if (json) sayJson(instance, { oneLine: true });
        else say(describe(instance));
      }
      after = page.next;
    } while (after !== undefined);
  });
}

async function show(id: string, flags: Flags): Promise<void> {
  const history = await withExistingAuthority(flags, ({ instances }) => instances.history(id));
  report(flags.json, history, [
    describe(history.instance),
    ...history.credentials.map(
      ({ credentialId, state, status, notAfter }) =>
        `  ${credentialId}  ${status.padEnd(10)}  until ${notAfter}  ${state ? `PLC, ${state}` : 'Instance Credential'}`,
    ),
  ]);
}

function describe({
  instanceId,
  state,
  instanceType = 'not enrolled',
  specification,
}: InstanceSummary): string {
  return `${state.padEnd(10)}  ${instanceType.padEnd(15)}  ${instanceId}${specification ? `  (${specification})` : ''}`;
}
