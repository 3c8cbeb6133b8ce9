/** Which part of src/ may import which. Imports of types count too. */

/** A layer imports only from those before it. Folders that share a place do not know each other. */
const LAYERS = [['base'], ['protocols'], ['config'], ['gate', 'mx'], ['smtp'], ['daemon'], ['commands']];

const ENTRY_POINTS = '^src/(cli|index)\\.ts$';
const NFTABLES = '^src/gate/nftables/';
const GATE_PROCESS = '^src/daemon/processes/gate/';

const inside = (...folders) => `^src/(${folders.join('|')})/`;
const forbid = (name, comment, rule) => ({ name, comment, severity: 'error', ...rule });

const layerRules = LAYERS.flatMap((folders, place) =>
  folders.map((folder) =>
    forbid(`layer-${folder}`, `src/${folder}/ imports only from the layers before it.`, {
      from: { path: inside(folder) },
      to: { path: '^src/', pathNot: inside(folder, ...LAYERS.slice(0, place).flat()) },
    }),
  ),
);

export default {
  forbidden: [
    forbid('no-circular', 'Files must not import each other in a circle.', {
      from: {},
      to: { circular: true },
    }),
    forbid('no-circular-folders', 'Folders must not import each other in a circle.', {
      scope: 'folder',
      from: {},
      to: { circular: true },
    }),
    ...layerRules,
    forbid('smtp-without-mx', 'Our answer to the MTA does not depend on which MX records are out.', {
      from: { path: inside('smtp') },
      to: { path: inside('mx') },
    }),
    forbid('in-a-layer', 'Every file but the two entry points belongs to a layer.', {
      from: {},
      to: { path: '^src/', pathNot: [inside(...LAYERS.flat()), ENTRY_POINTS] },
    }),
    forbid('nftables-importers', 'Few files may use the privileged code.', {
      from: {
        pathNot: [
          NFTABLES,
          GATE_PROCESS,
          '^src/daemon/backend\\.ts$',
          '^src/commands/orders\\.ts$',
          '^src/commands/doctor/(kernel|firewall/check)\\.ts$',
        ],
      },
      to: { path: NFTABLES },
    }),
    forbid(
      'privileged-reach',
      "Privileged code loads nothing that parses a stranger's bytes or a user's files.",
      {
        from: { path: [NFTABLES, GATE_PROCESS] },
        to: {
          reachable: true,
          path: inside('protocols', 'config', 'mx', 'smtp', 'gate/lists', 'daemon', 'commands'),
          pathNot: [GATE_PROCESS, '^src/daemon/processes/(messages|failure)\\.ts$'],
        },
      },
    ),
  ],
  options: { includeOnly: '^src/', tsPreCompilationDeps: true },
};
