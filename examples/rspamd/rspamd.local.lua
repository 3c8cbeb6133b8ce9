
-- Scores the X-MXFallback header. Copy to /etc/rspamd/rspamd.local.lua, or append to the one you have,
-- and restart rspamd. docs/authentication.md says how to change a score.
--
-- A sender can add copies of the header, and only the milter removes them. So the worst copy decides,
-- wherever it stands, and no result earns a bonus.

do
  -- Worst first. Each pattern is matched against the value in lower case.
  local outcomes = {
    { 'MXFALLBACK_FAIL', '^fail;', 3.0, 'Did not reach the MX as a mail server does' },
    { 'MXFALLBACK_NEUTRAL', '^neutral;%s*reason=retry', 0.5, 'Did not fall back, but tried again later' },
    -- A flood fills the gate, which says nothing about this sender.
    { 'MXFALLBACK_OVERFLOW', '^neutral;%s*reason=overflow', 0.0, 'The gate was too full to judge' },
    { 'MXFALLBACK_TEMPERROR', '^temperror;', 0.0, 'The gate or its store was at fault' },
    { 'MXFALLBACK_NONE', '^none;', 0.0, 'Local, logged in, or not seen by the gate' },
    { 'MXFALLBACK_PASS', '^pass;', 0.0, 'Fell back, or is known or allowlisted' },
  }

  local function worst(copies)
    for _, outcome in ipairs(outcomes) do
      for _, copy in ipairs(copies) do
        if (copy.value or ''):lower():find(outcome[2]) then return outcome[1] end
      end
    end
  end

  local check = rspamd_config:register_symbol({
    name = 'MXFALLBACK_CHECK',
    type = 'callback',
    callback = function(task)
      local copies = task:get_header_full('X-MXFallback') or {}
      local symbol = worst(copies)
      if symbol then task:insert_result(symbol, 1.0) end
      if #copies > 1 then task:insert_result('MXFALLBACK_MULTIPLE', 1.0) end
    end,
  })

  local function declare(name, score, description)
    rspamd_config:register_symbol({
      name = name,
      type = 'virtual',
      parent = check,
      group = 'mxfallback',
      score = score,
      description = description,
    })
  end

  for _, outcome in ipairs(outcomes) do declare(outcome[1], outcome[3], outcome[4]) end
  -- No penalty: mail forwarded by another site that runs mxfallback has two copies as well.
  declare('MXFALLBACK_MULTIPLE', 0.0, 'More than one X-MXFallback header')
end
