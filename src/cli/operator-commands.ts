import type { Command } from 'commander';
import type { RevocationList } from '../generated/types.js';
import { SANDBOX_LEVELS } from '../sandbox/level-names.js';
import type { DoctorFlags } from './doctor.js';
import { addExamples } from './help.js';
import { type DataFlags, dataCommand, withExistingAuthority } from './local-authority.js';
import { jsonOption } from './options.js';
import { report, say } from './output.js';
import { addRemoteOptions, addTokenOptions, urlOption } from './remote-options.js';
import { settingOption } from './settings.js';
import { duration, oneOf } from './values.js';
import type { WorkflowFlags } from './workflow-remote.js';

export function addOperatorCommands(program: Command): void {
  program
    .command('init-aim <folder>')
    .description('write a new module, which "ptf run" runs at once')
    .addOption(jsonOption())
    .action(async (folder: string, flags: { json?: boolean }) =>
      (await import('./init-aim.js')).initAim(folder, flags),
    );

  addRemoteWorkflowCommands(
    program.command('workflow').description('list and stop the workflows of a running service'),
  );

  dataCommand(program, 'revocations', 'print the signed revocation list, which is good for ten minutes')
    .option('--out <file>', 'replace this file with it, in one step')
    .action(writeRevocations);

  addRemoteOptions(
    dataCommand(program, 'doctor', 'check clock, sandbox, file modes, database and expiries; change nothing'),
    urlOption(),
  )
    .option('--within <duration>', 'warn of what expires as soon as this', duration, 'P14D')
    .addOption(settingOption('--sandbox <level>', 'the level that has to work', oneOf(SANDBOX_LEVELS)))
    .addOption(settingOption('--tls-cert <file>', "the service's certificate"))
    .action(async (flags: DoctorFlags, command: Command) => {
      const isPlaceNamed = flags.database !== undefined || command.getOptionValueSource('data') !== 'default';
      return (await import('./doctor.js')).doctor(flags, isPlaceNamed);
    });

  addExamples(program, [
    'ptf init-aim shout && ptf run shout --input Text=shout/sample.txt',
    'ptf workflow list --token-file ptf-data/admin.token',
    'ptf workflow runs --url https://trust.example.com --token-file monitor.token',
    'ptf workflow stop "$RUN" --token-file ptf-data/admin.token',
    'ptf workflow stop "$RUN" --controller "$CONTROLLER" --token-file tenant.token',
    'ptf revocations --out revocations.json',
    'ptf doctor',
    'ptf doctor --data /var/lib/ptf --url https://trust.example.com --tls-cert cert.pem --within 30d',
  ]);
}

function addRemoteWorkflowCommands(workflow: Command): void {
  const machinery = () => import('./workflow-remote.js');
  const command = (usage: string, description: string, token: string): Command =>
    addTokenOptions(workflow.command(usage).description(description), token).addOption(jsonOption());

  command('list', 'list the workflows that can be started', 'a token with the scope "workflows"').action(
    async (flags: WorkflowFlags) => (await machinery()).listWorkflows(flags),
  );
  command('runs', "list all tenants' runs", 'a token with the scope "monitor"').action(
    async (flags: WorkflowFlags) => (await machinery()).listRuns(flags),
  );
  command('stop <run-id>', 'stop a run once its queues have drained', "a token of the run's tenant")
    .option('--controller <id>', 'its Controller instance (default: looked up, with the scope "monitor")')
    .action(async (runId: string, flags: WorkflowFlags & { controller?: string }) =>
      (await machinery()).stopRun(runId, flags),
    );
}

async function writeRevocations(flags: DataFlags & { out?: string }): Promise<void> {
  const { out = '-', json } = flags;
  const list = await withExistingAuthority(flags, ({ revocations }) => revocations.list());
  if (out === '-') return say(list);
  (await import('./new-files.js')).replaceFile(out, `${list}\n`);
  const { Entries, ExpiresAt }: RevocationList = JSON.parse(list);
  report(json, { file: out, entries: Entries.length, expiresAt: ExpiresAt }, [
    `${out}: credentials withdrawn: ${Entries.length}; good until ${ExpiresAt}`,
  ]);
}
