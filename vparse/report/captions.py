"""What the page says under each figure, by the figure's title, and of the camera's states."""

CAPTIONS = {
    "Source": "Frame {frame}, as the camera saw it.",
    "Foreground probability": "White pixels differ from the learned background. The parse must explain them.",
    "Candidates": "A detector proposes boxes, {candidates} here: far too many, so that no object is missed.",
    "Tubes": "Candidates that move together become hypotheses, {hypotheses} over {span}. Paths are yellow.",
    "Selected hypotheses": (
        "The parse keeps {selected} and explains the rest away. Each has its prototype's number and contour; "
        "thick orange ones score above the threshold."
    ),
    "Pixel abnormality": "The objects' scores, painted on the foreground that they explain.",
    "Objective": (
        "The relaxed problem lets a hypothesis be partly on, which makes it convex. Rounding to a real parse "
        "costs energy; no parse lies below the bound."
    ),
    "Gap": (
        "The relaxed optimum is proven to lie at most this far below the current energy. The solver stops "
        "once the gap is within the tolerance."
    ),
    "The fit's check": "Training frames, with their foreground tinted and a box on each parsed object.",
    "Location density": "Where the centres of normal objects were, as a share of the peak.{dots}",
    "Velocity density": "How normal objects moved. The further out in the white, the more surprising.{dots}",
    "Shape prototypes": (
        "A strip is one prototype through a window's frames, white where it expects foreground. Above it are "
        "its number, its share of the training objects, and their heading."
    ),
    "Learning": (
        "EM takes turns: it parses the training windows, then fits the prototypes to those parses. A lower "
        "energy is a better explanation."
    ),
    "Frame ROC": (
        "One curve over all frames as the threshold falls. It crosses the dotted line at the equal error "
        "rate (EER)."
    ),
    "Pixel ROC": (
        "A hit must flag 40% of the mask; a guarded hit must also have 5% of its flagged pixels inside it. "
        "The rate of detection (RD) is read at the dotted line."
    ),
}

# What each state of the camera means for the scores.
STATES = {
    "moved": "A view that has shifted, or shakes, is brought back to the scene's. Another is not scored.",
    "blurred": "The picture is less sharp than in training, so small objects may be missed.",
    "relit": "The light is not that of training, and is compensated.",
    "blank": "The picture shows nothing, and is not scored.",
    "frozen": "The picture stands still, and is not scored.",
    "changed": "A lasting change has become part of the background.",
    "unexplained": "Something large moves that no object holds, so it has no score.",
    "cluttered": "Snow, rain, a web or the like is in view. In it, only objects that travel are scored.",
}
