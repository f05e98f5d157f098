#include "network.h"

struct layers {
    int inputs, band_state;
    const float *local, *place, *squeeze, *wide;
    const uint16_t *band, *expand;
    const float *bin, *gains;
};

/* An LSTM's step, which returns its state. The three sigmoid gates come halved. */
INLINE vec lstm(vec input, vec forget, vec candidate, vec output, float *cell) {
    struct ratio kept = gate_ratio(forget), let_in = gate_ratio(input),
                 fresh = tanh_ratio(candidate);
    vec below = let_in.below * fresh.below;
    vec above = kept.above / kept.below * load(cell) + let_in.above * fresh.above / below;
    store(cell, 0.5f * above);
    struct ratio let_out = gate_ratio(output), shown = tanh_ratio(0.5f * above);
    return 0.5f * let_out.above * shown.above / (let_out.below * shown.below);
}

/* Step 1, for the strip of bins from f on. */
static void read_neighbours(const struct layers *layers, struct activations *now, int f) {
    float (*hidden)[STRIP] = now->bin_inputs[f / STRIP];
    const float *x = (const float *)&now->inputs + MARGIN + f;
    const int inputs = layers->inputs;
    for (int first = 0; first < LOCAL; first += GROUP) {
        const float *weights = weights_to(layers->local, 3 * inputs, first);
        const float none[GROUP] = {0};
        struct sums sums;
        start_sums(&sums, none);
        for (int by = -1; by <= 1; by++)
            add_inputs(&sums, weights + (by + 1) * inputs * PANEL, x + by, inputs, ROW);
        UNROLL for (int i = 0; i < GROUP; i++) {
            UNROLL for (int v = 0; v < WIDTH; v++) {
                const int at = f + v * LANES;
                vec bias = load(layers->place + (first + i) * COLUMNS + at);
                vec sum = within_bins(sums.of[i][v], at) + bias;
                store(hidden[first + i] + v * LANES, larger(sum, splat(0)));
            }
        }
    }
}

/* The few values of each bin that the band's LSTM and the wide layer read. */
static void squeeze(const struct layers *layers, struct activations *now, int f) {
    const float *hidden = (const float *)&now->bin_inputs[f / STRIP];
    for (int first = 0; first < 2 * SQUEEZED; first += GROUP) {
        struct sums sums;
        affine(&sums, layers->squeeze, first, hidden, LOCAL, STRIP);
        UNROLL for (int i = 0; i < GROUP; i++) {
            UNROLL for (int v = 0; v < WIDTH; v++) {
                const int output = first + i, at = f + v * LANES;
                if (output >= SQUEEZED)
                    put_row(now->narrow[output - SQUEEZED], at, within_bins(sums.of[i][v], at));
                else if (at < BAND)
                    store(now->band_inputs + output * BAND + at, sums.of[i][v]);
            }
        }
    }
}

static void read_band(const struct layers *layers, struct stage *stage, struct activations *now) {
    const int units = layers->band_state;
    float *gates = now->band_gates;
    memcpy(now->band_inputs + SQUEEZED * BAND, stage->band_state, sizeof stage->band_state);
    band_affine(layers->band, now->band_inputs, SQUEEZED * BAND + units, gates, 4 * units);
    for (int i = 0; i < units; i += LANES) {
        vec state = lstm(0.5f * load(gates + i), 0.5f * load(gates + units + i),
                         load(gates + 2 * units + i), 0.5f * load(gates + 3 * units + i),
                         stage->band_cell + i);
        store(stage->band_state + i, state);
    }
    band_affine(layers->expand, stage->band_state, units, (float *)&now->contexts,
                CONTEXT * BAND + CONTEXT);
}

/* Step 2. Weights from before the wide layer have zeros for it. */
static void gather_context(const struct layers *layers, struct activations *now, int f) {
    float (*context)[STRIP] = now->bin_inputs[f / STRIP] + LOCAL;
    const int span = 2 * REACH + 1;
    for (int first = 0; first < CONTEXT; first += GROUP) {
        const float *weights = weights_to(layers->wide, SQUEEZED * span, first);
        struct sums sums;
        start_sums(&sums, now->contexts[CONTEXT] + first);
        if (f < BAND) {
            UNROLL for (int i = 0; i < GROUP; i++) {
                UNROLL for (int v = 0; v < WIDTH; v++) {
                    sums.of[i][v] = load(now->contexts[first + i] + f + v * LANES);
                }
            }
        }
        for (int k = 0; HAS_WIDE_LAYER && k < SQUEEZED; k++)
            add_inputs(&sums, weights + k * span * PANEL, now->narrow[k] + MARGIN + f - REACH, span,
                       1);
        UNROLL for (int i = 0; i < GROUP; i++) {
            UNROLL for (int v = 0; v < WIDTH; v++) {
                store(context[first + i] + v * LANES, sums.of[i][v]);
            }
        }
    }
}

/* Step 3, which is most of the work. */
static void remember(const struct layers *layers, struct stage *stage, struct activations *now,
                     int f) {
    float (*x)[STRIP] = now->bin_inputs[f / STRIP];
    float (*state)[STRIP] = stage->strips[f / STRIP].state;
    float (*cell)[STRIP] = stage->strips[f / STRIP].cell;
    memcpy(x + LOCAL + CONTEXT, state, BIN_STATE * sizeof *state);
    for (int first = 0; first < 4 * BIN_STATE; first += GROUP) {
        struct sums gates;
        affine(&gates, layers->bin, first, (const float *)x, BIN_INPUTS, STRIP);
        UNROLL for (int i = 0; i < GROUP; i += 4) {
            UNROLL for (int v = 0; v < WIDTH; v++) {
                const int unit = (first + i) / 4;
                store(state[unit] + v * LANES,
                      lstm(gates.of[i][v], gates.of[i + 1][v], gates.of[i + 2][v],
                           gates.of[i + 3][v], cell[unit] + v * LANES));
            }
        }
    }
}

static void add_gains(const struct layers *layers, const struct stage *stage,
                      struct activations *now, int f) {
    const float *state = (const float *)&stage->strips[f / STRIP].state;
    for (int first = 0; first < GAINS + HAS_GATE; first += GROUP) {
        struct sums sums;
        affine(&sums, layers->gains, first, state, BIN_STATE, STRIP);
        UNROLL for (int i = 0; i < GROUP; i++) {
            UNROLL for (int v = 0; v < WIDTH; v++) {
                const int output = first + i, at = f + v * LANES;
                if (output < GAINS + HAS_GATE)
                    put_row(now->gains[output], at,
                            get_row(now->gains[output], at) + sums.of[i][v]);
            }
        }
    }
}

static void run_stage(const struct layers *layers, struct stage *stage, struct activations *now) {
    for (int f = 0; f < STRIPS * STRIP; f += STRIP) {
        read_neighbours(layers, now, f);
        squeeze(layers, now, f);
    }
    read_band(layers, stage, now);
    for (int f = 0; f < BINS; f += STRIP) {
        gather_context(layers, now, f);
        remember(layers, stage, now, f);
        add_gains(layers, stage, now, f);
    }
}

void sshybrid_run_network(struct stage stages[STAGES], struct activations *now) {
    memset(now->gains, 0, sizeof now->gains);
    const struct layers first = {
        FEATURES,        BAND_STATE_1,    sshybrid_local_1,  sshybrid_place_1, sshybrid_squeeze_1,
        sshybrid_wide_1, sshybrid_band_1, sshybrid_expand_1, sshybrid_bin_1,   sshybrid_gains_1};
    run_stage(&first, &stages[0], now);
#if STAGES > 1
    for (int f = 0; f < BINS; f += LANES)
        for (int unit = 0; unit < BIN_STATE; unit++) {
            vec state = load(stages[0].strips[f / STRIP].state[unit] + f % STRIP);
            put_row(now->inputs[FEATURES + unit], f, within_bins(state, f));
        }
    const struct layers second = {FEATURES + BIN_STATE, BAND_STATE_2,       sshybrid_local_2,
                                  sshybrid_place_2,     sshybrid_squeeze_2, sshybrid_wide_2,
                                  sshybrid_band_2,      sshybrid_expand_2,  sshybrid_bin_2,
                                  sshybrid_gains_2};
    run_stage(&second, &stages[1], now);
#endif
    for (int f = 0; f < ROUND_UP(BINS, STRIP); f += LANES) {
#if HAS_GATE
        struct ratio gate = gate_ratio(get_row(now->gains[GAINS], f));
        vec factor = within_bins(gate.above / gate.below, f);
#else
        vec factor = within_bins(splat(1), f);
#endif
        for (int i = 0; i < GAINS; i++)
            put_row(now->gains[i], f, get_row(now->gains[i], f) * factor);
    }
}
