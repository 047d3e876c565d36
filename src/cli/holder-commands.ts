import { type Command, InvalidArgumentError } from 'commander';
import { LIFECYCLE_STATES } from '../objects/states.js';
import { instanceTypeOption } from './credential-commands.js';
import { addExamples } from './help.js';
import type { CheckFlags, IdentityFlags, JoinFlags, SendFlags, SignFlags } from './holder.js';
import { addKeyOptions, editionOption, jsonOption } from './options.js';
import { addAnchorOptions, addRemoteOptions, addTokenOptions } from './remote-options.js';
import { filled, repeated } from './values.js';

const OPERATIONS = [
  'EstablishTrust',
  'VerifyCredential',
  'IssueCredential',
  'RevokeCredential',
  'UpdateLifecycleState',
];
const TARGET_TYPES = ['ProcessLifecycleCredential', 'InstanceCredential', 'CII'];

const machinery = () => import('./holder.js');

export function addHolderCommands(program: Command): void {
  const identifying = (name: string, description: string): Command =>
    addKeyOptions(program.command(name), "the instance's")
      .description(description)
      .argument('<instance-id>', '', filled)
      .option('--role <role>', 'a role that its CII claims (repeatable)', roles)
      .addOption(editionOption());

  identifying('cii', 'print the self-signed identity of an instance, for "ptf enrol"')
    .addOption(jsonOption())
    .action(async (id: string, flags: IdentityFlags) => (await machinery()).printIdentity(id, flags));

  addTokenOptions(
    addAnchorOptions(
      identifying('join', 'enrol with a running service by a join token, and print the credentials'),
    ),
    'the join token',
  )
    .addOption(instanceTypeOption())
    .addOption(jsonOption())
    .action(async (id: string, flags: JoinFlags) => (await machinery()).join(id, flags));

  addRequestCommands(
    program.command('request').description('sign and send Trust Requests, and verify the answers'),
  );

  addExamples(program, [
    'ptf cii fleet/worker-1 --key worker.key > cii.json',
    'ptf join fleet/worker-2 --key worker.key --token-file join.token --anchor anchors.json > credentials.json',
    'ptf request sign EstablishTrust fleet/worker-2 --id fleet/worker-1 --key worker.key > request.json',
    "ptf request sign UpdateLifecycleState 'fleet/worker-1#Running' --id fleet/worker-1 --key worker.key",
    'ptf request sign EstablishTrust fleet/worker-2 --id fleet/worker-2 --key worker.key --present credentials.json',
    'ptf request send request.json --url https://trust.example.com --anchor anchors.json',
    'ptf request verify response.json --request request.json --anchor anchors.json',
  ]);
}

function addRequestCommands(request: Command): void {
  addKeyOptions(request.command('sign'), "the requester's")
    .description('print a new Trust Request, which is good for five minutes and one use')
    .argument('<operation>', `${OPERATIONS.join(', ')}, or one of the application's`, (text) =>
      spelt(text, OPERATIONS),
    )
    .argument('<target-id>', 'an instance, a credential, or <instance>#<state>', filled)
    .requiredOption('--id <id>', 'the ID of the requester', filled)
    .option(
      '--target-type <type>',
      `such as ${TARGET_TYPES.join(', ')}`,
      (text) => spelt(text, TARGET_TYPES),
      TARGET_TYPES[0],
    )
    .option(
      '--present <file>',
      "attach the requester's CII, credentials or evidence, in the schema edition (repeatable)",
      repeated,
    )
    .addOption(editionOption())
    .addOption(jsonOption())
    .action(async (operation: string, target: string, flags: SignFlags) => {
      const targetId =
        operation === 'UpdateLifecycleState'
          ? target.replace(/(?<=#)\w+$/, (state) => spelt(state, LIFECYCLE_STATES))
          : target;
      return (await machinery()).signRequest(operation, targetId, flags);
    });

  addRemoteOptions(addAnchorOptions(request.command('send <file>')))
    .description('send a Trust Request, verify the Response, and print its payload')
    .option('--save-response <file>', 'keep the Response as it came, in a new file')
    .addOption(jsonOption())
    .action(async (file: string, flags: SendFlags) => (await machinery()).sendRequest(file, flags));

  addAnchorOptions(request.command('verify <response-file>'))
    .description('offline: verify that a Response is a Success for this very request, and print its payload')
    .requiredOption('--request <file>', 'the Trust Request')
    .option(
      '--revocations <file>',
      'a list, which tells of later anchors and of withdrawn ones (repeatable)',
      repeated,
    )
    .option('--at <time>', 'verify as of this time; a Response is fresh for five minutes')
    .addOption(jsonOption())
    .action(async (file: string, flags: CheckFlags) => (await machinery()).checkResponse(file, flags));
}

/** A known name in any letter case. Others are the application's, and stay as they are. */
function spelt(text: string, known: readonly string[]): string {
  return known.find((name) => name.toLowerCase() === text.toLowerCase()) ?? filled(text);
}

function roles(role: string, earlier: readonly string[] = []): string[] {
  if (/^\S+$/.test(role)) return [...earlier, role];
  throw new InvalidArgumentError('A role is one word; repeat --role for more.');
}
