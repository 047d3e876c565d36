import { formatTime } from '../encoding/time.js';
import type { ChannelReport, RunReport } from '../generated/types.js';
import type { Services } from './calls.js';
import type { Supervisor } from './supervisor.js';
import type { Channel } from './topology.js';

export function reportOn({ run, control }: Services, supervisor: Supervisor): RunReport {
  const { state, changedAt, topology, instances } = supervisor;
  const seats = [...topology.seats.values()].filter(({ module }) => module);
  return {
    runId: run.id,
    workflow: run.name,
    tenant: run.tenant,
    state,
    changedAt: formatTime(changedAt),
    modules: seats.map(({ name, restarts, failure }) => ({
      name,
      status: control.status(name),
      instanceId: instances.get(name),
      restarts,
      failure,
    })),
    channels: topology.channels.filter(({ destroyed }) => !destroyed).map(channelReport),
  };
}

function channelReport({ name, from, to, account, refused }: Channel): ChannelReport {
  const { admitted, delivered, dropped } = account;
  return {
    name,
    from: { module: from.seat.name, port: from.port.name },
    to: { module: to.seat.name, port: to.port.name },
    admitted,
    delivered,
    pending: Object.values(dropped).reduce((left, count) => left - count, admitted - delivered),
    depth: to.port.depth,
    dropped: { ...dropped },
    refused: { ...refused },
  };
}
